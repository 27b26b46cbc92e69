"""Transition tables and rate matrices, as spreadsheets save them."""
