"""Scenes: reading, features, sampling and simulation."""
