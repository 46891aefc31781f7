"""Hill-sliding (Park, Chen, Simons and Miller 1980): clusters grown down from the modes of a histogram."""
