"""The guided lessons and the sandbox."""
