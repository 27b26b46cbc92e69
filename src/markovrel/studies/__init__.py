"""Design questions: sweeps, sensitivities, uncertainty and importance."""
