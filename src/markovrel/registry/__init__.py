"""Plug-ins: their hooks, loading and checking."""
