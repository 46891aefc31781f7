"""Ground truth: reading it, placing it on the grid, editing it and labelling clusters with it."""
