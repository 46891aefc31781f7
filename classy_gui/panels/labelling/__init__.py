"""From ground truth to a class map, its accuracy and the exported result."""
