"""The discrete-event engine: compiled once, and run on any model that is laid out as data."""
