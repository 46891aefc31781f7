"""Repeating a run: as a command line, or as a recipe where it had manual steps."""
