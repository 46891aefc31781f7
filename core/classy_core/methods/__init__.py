"""Clustering methods, each a step function over immutable snapshots."""
