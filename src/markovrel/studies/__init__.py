"""Design questions: sweeps, sensitivities, uncertainty and closed forms."""
