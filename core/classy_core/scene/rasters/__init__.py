"""Raster files and satellite products, read lazily."""
