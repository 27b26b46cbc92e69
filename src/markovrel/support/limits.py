"""Sizes past which input is refused. The manual's page on files lists them."""

EXPRESSION_LENGTH = 1_000_000  # room for an empirical distribution of 50,000 values
EXPRESSION_DEPTH = 100
LISTED_NUMBERS = 20_000_000  # in all the distributions of a model, with stages squared
STAGES = 2_000  # of one distribution
STATES = 5_000_000  # after stage expansion too
TRANSITIONS = 200_000_000
GRAPH_EDGES = 2_000_000  # as Python objects, which take about 700 bytes each
DATES = 200_000  # set times in one cycle of the calendar, or before a time if it has no cycle
TIME_POINTS = 1_000_000
FILE_BYTES = 50_000_000  # of TOML, JSON or a table, and of a workbook once unpacked
EXPLICIT_FILE_BYTES = 2_000_000_000  # of DRN and PRISM files, which are read line by line
TABLE_CELLS = 5_000_000
