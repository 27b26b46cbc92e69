"""Models generated from rules, or from units and a structure."""
