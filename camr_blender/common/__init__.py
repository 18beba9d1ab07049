"""What every layer may use: settings, limits, files and the version."""
