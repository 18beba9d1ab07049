"""Loops that numba compiles. They take any number of frames, and know no joint or part by name."""
