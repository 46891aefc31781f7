"""The optional parts of the window. Each module has `install(window)`, which adds panels and actions."""

EXTENSIONS: tuple[str, ...] = (
    "classy_gui.workspace",
    "classy_gui.views.export_actions",
    "classy_gui.panels.labelling.extension",
    "classy_gui.panels.survey",
    "classy_gui.teaching.extension",
    "classy_gui.panels.tuning",
)
