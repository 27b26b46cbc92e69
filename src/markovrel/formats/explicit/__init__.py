"""The files of model checkers: a Markov chain with every state and rate listed."""
