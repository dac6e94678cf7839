"""What the user states, checked once as it enters."""
