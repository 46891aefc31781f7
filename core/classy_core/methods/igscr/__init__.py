"""Iterative guided spectral class rejection, as Phillips, Watson, Wynne and Ramakrishnan (2009) state it."""

from classy_core.methods.igscr.method import METHOD

__all__ = ["METHOD"]
