"""The schedule for creatures: their feet are planned and reached for, and then the shared descent does the rest."""
