"""A solve from end to end: studying the sources, placing and polishing the targets, and measuring the result."""
