"""ISODATA as the National Agricultural Statistics Service ran it (Bellow and Ozga)."""

from classy_core.methods.isodata.method import METHOD

__all__ = ["METHOD"]
