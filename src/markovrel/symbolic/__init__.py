"""Closed forms and differential equations, in the model's parameters."""
