"""The records in which the engine reads a model and keeps a run."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from markovrel.numerics.arrays import Array

INSTANT = 1e-12  # times this close, relatively, are one: 0.1 + 0.2 is 0.3
LEVELS = 200  # of importance, each twice the last; one more holds the down states


def _record(**fields: str) -> np.dtype[Any]:
    """A record type from each numpy type's field names."""
    return np.dtype(
        [(x, kind) for kind, names in fields.items() for x in names.split()], align=True
    )


# What a node is. The first two follow the changes of their operands, and the rest are recomputed.
SUM, THRESHOLD, VALUE, TABLE, ADD, MULTIPLY, DIVIDE, POWER, MODULO = range(9)
MINIMUM, MAXIMUM, LESS, AT_MOST, EQUAL, IF, CONNECTED, AT_LEAST, FUNCTION = range(9, 18)
FUNCTIONS = ("exp", "log", "log10", "sqrt", "sin", "cos", "abs", "floor", "ceil", "expm1", "tan")
FUNCTIONS += ("asin", "acos", "atan", "sinh", "cosh", "tanh")  # type: ignore[assignment]

# A threshold holds while low <= total <= high. Other nodes keep a constant in low, and in
# ``table`` their place among the numbers, or which function they are.
NODE = _record(f8="value total low high", u4="kind first last first_user last_user table")
OPERAND = _record(f8="weight", u4="node")
# A user is a node, or else a watcher: a clock, or after the clocks a counter.
USER = _record(f8="weight", u4="number is_watcher")

# How a clock's time is drawn. The first two have no memory.
EXPONENTIAL, INTENSITY, WEIBULL, LOGNORMAL, TABULATED, CONSTANT, DATES = range(7)
CLOCK = _record(
    # It was ``age`` old at the time ``since``, ages at ``speed``, and fires at the age ``life``.
    f8="speed age since life started scale shape",
    u8="stream draws",
    # ``guard`` and ``pace`` are nodes, and first to last are its outcomes.
    u4="kind guard pace first last table size",
    # fixed: it can tie. punctual: it is due at a sum of fixed times. shares: its weights sum to 1.
    # remembers: its age counts against the steady state. counted: rewards count its firings.
    # in_order: in a tie it goes after the dates, by its number.
    u1="running redraw fixed punctual shares remembers counted in_order",
)
# Its weight is ``weight`` times a node. It makes updates, or leads to a listed state.
OUTCOME = _record(f8="weight", u4="node first last", i4="label target")

# STAGE holds a new value, node times scale plus offset, until COMMIT sets all that are held.
STAGE, COMMIT, ENQUEUE, DEQUEUE, REMEMBER, SWITCH = range(6)
UPDATE = _record(f8="scale offset", u4="kind variable node free first last")
# A queue is a ring of the variables that count its classes. Two variables are its ends.
QUEUE = _record(u4="head tail first size")
SLOT = _record(f8="served supplied", u4="serving supply")  # of a standby block
ROW = _record(f8="speed", u4="clock first last")  # a clock that runs in a listed state

COUNTER = _record(f8="level since per_failure", u4="node")  # a reward, as a run adds it up
ENTRY = _record(f8="due", i8="clock")  # of the tournament tree
CHANGE = _record(f8="amount", i8="node")

# A trial lives while the oversampling at its level of importance is at least its rank.
RUN = _record(
    f8="now weight rank born at_home counted",
    u8="key signature",
    i8="cursor level ties standing draw pending",
    u1="punctual tied",
)
# Retrials that wait to be run from a frame: ``count`` firings of a clock, spread over its hazard.
RETRIALS = _record(f8="hazard spacing low high", i8="frame clock outcome count")

AMOUNTS, RATES, WINDOW = range(3)  # what is measured
JOB = _record(
    f8="horizon reach start",
    u8="seed",
    i8="mode most_events tie_limit clocks variables counting",
    u4="down stop home importance invalid state",
    u1="each truncate reverse signing splitting",
)

FINE, TOO_LONG, STANDSTILL, BEYOND, BAD_SPEED, BAD_SHARES, BAD_VALUE, INVALID, AT_TIE = range(9)
STATUS = _record(f8="value memory longest_retrial", i8="code subject stale changes events work")
RESULT = _record(f8="end", u8="signature", i8="ties events")  # of one run
LEVEL = _record(f8="oversampling flow gain squares", i8="stride")


class Machine(NamedTuple):
    """All that the engine reads and writes, so that it allocates nothing.

    ``memory`` holds the state of a run, and the arrays from ``run`` to ``slots`` are views of it.
    ``frames`` are saved copies of it.
    """

    memory: Array
    run: Array
    nodes: Array
    clocks: Array
    counters: Array
    tree: Array
    rings: Array
    slots: Array
    frames: Array
    # The model.
    operands: Array
    users: Array
    outcomes: Array
    updates: Array
    queues: Array
    rows: Array
    first_row: Array
    numbers: Array
    # The question.
    job: Array
    times: Array
    windows: Array  # (1 + clocks, times): a width for each time, and then the rates that use t
    per_label: Array  # (counters, labels + 1)
    levels: Array
    run_numbers: Array
    # Room to work.
    status: Array
    stale: Array
    is_stale: Array
    stack: Array
    staged: Array
    journal: Array
    scratch: Array
    retrials: Array
    # The answers. The first two are (runs, times + 1, columns).
    rates: Array
    amounts: Array
    results: Array
    spent: Array
    taken: Array
    fixed_gains: Array  # (2, clocks): what a fixed clock may add to the oversampling; if it did
