"""One retargeting, from clips that have been read to a result and its report."""
