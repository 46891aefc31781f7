"""ISODATA as the National Agricultural Statistics Service ran it (Bellow and Ozga).

The paper prints none of its thresholds. These are the other differences from it:

- The split threshold is a percentage of the whole sample's dispersion, so that one default suits any units.
- The Swain-Fu distance is multiplied by √(d + 2), so that one threshold suits any number of features d. The
  paper does not print the formula, and we did not have Swain's note. GRASS's i.cluster uses the same
  expression on diagonal covariances, divided by √6.
- The bounding box spans the 1st to the 99th percentile, and the centres start on the diagonal that is
  nearest to the first principal axis. Otherwise most centres can be empty.
- Joins come before splits, and after the first split no join may exceed the split threshold. Otherwise the
  two can undo each other for ever.
- The minimum number of clusters only stops joins, and there is also a maximum.
- The map is by nearest centre unless `map_rule` is "likelihood".
"""

from classy_core.methods.isodata.method import METHOD

__all__ = ["METHOD"]
