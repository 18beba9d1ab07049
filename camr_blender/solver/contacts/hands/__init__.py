"""What two hands do together, and how they grip."""
