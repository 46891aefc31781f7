"""What the views show. It is the only thing that they share."""
