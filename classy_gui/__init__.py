"""The CLASSY window."""
