"""Continuous IGSCR (Phillips, Watson, Wynne and Ramakrishnan 2009): soft clusters guided by labels.

These are the differences from the paper. The `2009` preset undoes the first two.

- The run starts with 15 clusters, and the significance is 0.01 instead of 0.0001.
- The leading class is the one with the most weight above chance. The paper takes the highest mean weight,
  which lets one stray label take a cluster.
- Classes without a cluster take turns, so that one inseparable class does not take all the new clusters.
- Centres start from k-means++ and are fitted on at most 20,000 pixels. The tests use every label.
- The paper does not define a soft cluster's covariance; see `FuzzyCMeans.mixture`.
"""

from classy_core.methods.cigscr.method import METHOD

__all__ = ["METHOD"]
