"""Kinematics, skinning, surface samples, distance queries and obstacles."""
