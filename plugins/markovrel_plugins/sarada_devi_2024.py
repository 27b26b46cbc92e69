"""Sarada Devi 2024: one unit in series with a parallel pair, and no repair."""

import markovrel as mr

SOURCE = "D. Sarada Devi, Reliability Analysis of a Three-Unit Series-Parallel System (2024)"


def three_unit() -> mr.Model:
    """A unit in series with a parallel pair, with human, common-cause and environmental failure.

    Unit A fails at lam_A, and each of the pair at lam. Human error (lam_h) and the environment
    (lam_e) strike only while all three work. A common cause strikes at lam_c1 then, and at
    lam_c2 once one of the pair has failed. Nothing is repaired.
    """
    model = mr.Model(
        parameters={
            "lam": 0.0002,
            "lam_A": 0.0001,
            "lam_c1": 0.0004,
            "lam_c2": 0.0005,
            "lam_h": 0.0001,
            "lam_e": 0.0002,
        }
    )
    model.add_state(0, "up", label="all working")
    model.add_state(1, "up", label="one of the pair failed")
    model.add_state(2, "down", label="A failed")
    model.add_state(3, "down", label="A and one of the pair failed")
    model.add_state(4, "down", label="the pair failed")
    model.add_state(5, "down", label="human error")
    model.add_state(6, "down", label="common cause")
    model.add_state(7, "down", label="environment")
    model.add_transition(0, 1, rate="2*lam", label="unit_failure")
    model.add_transition(0, 2, rate="lam_A", label="unit_failure")
    model.add_transition(1, 3, rate="lam_A", label="unit_failure")
    model.add_transition(1, 4, rate="lam", label="unit_failure")
    model.add_transition(0, 5, rate="lam_h", label="human_error")
    model.add_transition(0, 6, rate="lam_c1", label="common_cause")
    model.add_transition(1, 6, rate="lam_c2", label="common_cause")
    model.add_transition(0, 7, rate="lam_e", label="environment")
    return model


PRINTED = [
    mr.PrintedTable(
        "Table",
        "reliability",
        """
        0   1         1         1
        5   0.996     0.995013  0.99402
        10  0.9922*   0.990054  0.98808
        15  0.988     0.985121  0.982179
        20  0.984     0.980214  0.976317
        25  0.980199  0.975334  0.970494
        30  0.976286  0.97048   0.96471
        35  0.9723    0.965653  0.958964
        """,
        rows=["t"],
        columns=[{"lam_h": rate} for rate in (0.0001, 0.0003, 0.0005)],
        errata="one cell is wrong in its fourth place",
    )
]


@mr.hookimpl
def markovrel_configurations() -> list[mr.Configuration]:
    return [mr.Configuration("three-unit", three_unit, SOURCE, PRINTED)]
