"""Iterative guided spectral class rejection, as Phillips, Watson, Wynne and Ramakrishnan (2009) state it.

The paper says that the continuity correction is added, but an upper-tail test must subtract it. Each round
starts from k-means++ centres. The rule DR+ is our addition; see `methods.semi_supervised`.
"""

from classy_core.methods.igscr.method import METHOD

__all__ = ["METHOD"]
