"""Trains the network: `python -m models.training FOLDER`."""
