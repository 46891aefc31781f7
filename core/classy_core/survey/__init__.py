"""The crop-area procedure of the National Agricultural Statistics Service (Bellow and Ozga).

These are the differences from their paper, "Evaluation of clustering techniques for crop area estimation
using remotely sensed data":

- The segments form folds, and each is classified by the clusters of the others. The region gets the mean of
  the folds.
- A pixel is mixed if it shares a side with another cover. It is an outlier beyond three standard deviations
  on a principal component of its cover's correlation matrix.
- A cover's pixels limit its number of clusters, and each covariance is shrunk towards the cover's average.
- The paper has one stratum. With several, R² and the F test pool the residuals within strata.

As there, a cluster's prior is its share of its cover times the cover's share of the reported area, and each
segment under cloud gets the mean of its stratum's sampled segments.
"""
