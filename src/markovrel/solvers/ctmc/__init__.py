"""Continuous-time Markov chains (CTMCs): the ``markov`` method."""
