"""The optional parts of the window. Each module defines `install(window)`, which adds its panels and actions."""

EXTENSIONS: tuple[str, ...] = ()
