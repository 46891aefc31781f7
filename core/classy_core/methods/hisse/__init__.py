"""HISSE (Peters and Kampe): a normal mixture fitted on patches, for estimates of area.

These are the differences from the report "Numerical Trials of HISSE":

- It only sketches AMOEBA, the program that found its patches. `patches` has our replacement.
- The number of clusters maximises a score like BIC; see `patch_kmeans`.
- The conditioning rule applies at every iteration, to any cluster with at most twice as many pure pixels as
  features. It works in units of each feature's noise.
- Constant and repeated features add no degree of freedom to the chi-square test.
- Without patches, as in a table, single pixels take their place.

Screening takes more from an isolated cluster than from overlapping ones, so it can bias a scene that is all
fields. In the areas of classes, each labelled patch counts equally in its cluster.
"""
