"""Contacts, collision, energy, the network and its optimisation. Needs torch and scipy, never bpy."""
