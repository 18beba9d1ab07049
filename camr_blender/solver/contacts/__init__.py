"""What the source touches, and where that is on the target."""
