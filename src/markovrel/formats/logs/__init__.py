"""Failure logs: spreadsheets of units, their ages or dates, and whether they failed."""
