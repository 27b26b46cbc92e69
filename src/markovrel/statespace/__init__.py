"""The reachable states in arrays, and the process that parameters make of them."""
