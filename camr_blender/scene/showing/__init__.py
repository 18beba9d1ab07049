"""What is added to the scene only to be looked at."""
