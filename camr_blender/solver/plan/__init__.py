"""What is decided about a clip before and between the stages."""
