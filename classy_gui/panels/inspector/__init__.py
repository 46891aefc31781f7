"""The Inspector."""
