"""Structure functions: blocks, their spelling, and the binary decision diagram."""
