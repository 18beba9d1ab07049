"""What pose estimators and motion generators write, read with no body model."""
