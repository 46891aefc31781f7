"""Hill-sliding (Park, Chen, Simons and Miller 1980): clusters grown down from the modes of a histogram.

The paper used two 7-bit bands and cells of one count. These are the differences from it:

- By default the features are standardised, whole counts are dithered, and the cell size follows from the
  data. With more than four features, the cells lie on four principal components.
- A shell's volume is counted in cells. A core also ends where its density falls to e⁻² of the mode's,
  because in more than two dimensions a neighbouring hill hardly bends the slope.
- Cells join in batches of similar density, and the test allows for the chance variation of a count.
- A growing cluster also counts the pixels that it predicts in the cells outside it. Otherwise the foot of
  its hill becomes a ring of false clusters.
- A mode must stand clearly above what the earlier hills explain. The search also ends after 20 hills that
  were too small.
- Assignment is soft by default, because hard assignment cannot separate classes that overlap.
- The paper does not say how it splits a cluster. We fit two normal distributions, and keep them if their
  BIC is better.
- The normalised divergence is not on the scale of Table 1.
"""
