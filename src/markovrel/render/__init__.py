"""Diagrams, plots, tables and the report."""
