"""Continuous IGSCR (Phillips, Watson, Wynne and Ramakrishnan 2009): soft clusters guided by labels."""

from classy_core.methods.cigscr.method import METHOD

__all__ = ["METHOD"]
