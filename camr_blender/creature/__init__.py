"""Creatures with legs: their chains are found from the rig, the skin and the motion, and matched by length."""
