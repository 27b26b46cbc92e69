"""Units with a structure, and their lowering to an event system."""
