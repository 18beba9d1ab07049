"""Bone mapping, the reference pose, rotation transfer and mannequins. Needs numpy only."""
