"""The optional parts of the window. Each module has `install(window)`, which adds panels and actions."""

EXTENSIONS: tuple[str, ...] = (
    "classy_gui.views.export_actions",
    "classy_gui.panels.survey",
)
