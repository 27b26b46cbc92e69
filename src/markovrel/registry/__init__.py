"""Plug-ins: their hooks, loading, checking and scaffold."""
