"""Kinematics, skinning, linear systems and time, on tensors."""
