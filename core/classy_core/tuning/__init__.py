"""Sweeps over settings and seeds, and comparisons of two results."""
