"""Accuracy, cross-validation, area estimates and cluster validity."""
