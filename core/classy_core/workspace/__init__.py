"""Workspaces: all the work on one scene in one file. `saving` writes one and `loading` reads it."""

SUFFIX = ".classy"
