"""Pictures of scenes and clusterings as plain arrays, for the window, the report and animations."""
