"""Solves poses one at a time, as they come.

On a single frame the time goes into launching operations, and numpy launches them three times as fast as torch. So the
searches and the step are written for one frame here, with the offline solve's bodies, weights and lesser terms.
"""
