"""Pictures of the run on display. Each knows the shared state and no other view."""
