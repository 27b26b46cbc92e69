"""What every layer may use: limits, progress, parallel tasks and safe writing."""
