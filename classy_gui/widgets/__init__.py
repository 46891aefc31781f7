"""What views, panels and extensions are built from."""
