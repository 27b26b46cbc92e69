"""The model inside the library: a definition with its parameters, and its derived forms."""
