"""Expression trees: parsing, evaluation, and the parameters that they mention."""
