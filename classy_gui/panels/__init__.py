"""Panels: the docked parts of the window. They know the shared state and never each other."""
