"""Fitted models: the stored value, matching it to a scene, and refining it on every pixel."""
