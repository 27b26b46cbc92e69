"""One method a module, the choice among them, and the measures."""
