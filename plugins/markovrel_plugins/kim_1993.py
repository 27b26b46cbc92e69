"""Kim 1993: two parallel units with three kinds of failure, and preventive maintenance."""

import markovrel as mr

SOURCE = (
    "Che-Soong Kim, Stochastic analysis of a two-unit parallel system with three types of "
    "failure & preventive maintenance (1993)"
)


def two_unit_maintenance(repair: bool = True) -> mr.Model:
    """Two parallel units with human error, a common cause and preventive maintenance.

    Each unit fails by hardware at lam and by human error at lam_h; a common cause takes both at
    lam_c. Maintenance starts at lam_pm and ends at nu. With repair (Model I; Model II has none),
    the repair of one unit races the failure of the other. A failed system is never repaired.

    Maintenance is a planned state, so the paper's R(t) is availability(t) here, and its MTTF is
    uptime_to_failure.
    """
    model = mr.Model(
        parameters={
            "lam": 0.01,
            "lam_h": 0.02,
            "lam_c": 0.05,
            "lam_pm": 0.0002,
            "nu": 0.02,
            "repair_human_error": "exponential(rate=0.02)",
            "repair_hardware": "exponential(rate=0.02)",
        }
    )
    model.add_state(0, "up", label="both working")
    model.add_state(1, "up", label="one lost to human error")
    model.add_state(2, "up", label="one lost to hardware")
    model.add_state(3, "down", label="human error")
    model.add_state(4, "down", label="hardware")
    model.add_state(5, "down", label="common cause")
    model.add_state(6, "planned", label="maintenance")
    model.add_transition(0, 1, rate="2*lam_h", label="human_error")
    model.add_transition(0, 2, rate="2*lam", label="hardware_failure")
    model.add_transition(0, 5, rate="lam_c", label="common_cause")
    model.add_transition(0, 6, rate="lam_pm", label="maintenance")
    model.add_transition(6, 0, rate="nu")
    for state, time in ((1, "repair_human_error"), (2, "repair_hardware")):
        model.add_transition(state, 3, rate="lam_h", label="human_error")
        model.add_transition(state, 4, rate="lam", label="hardware_failure")
        if repair:
            model.add_transition(state, 0, time=time, label="repair")
    return model


_MODELS_I_AND_II = [{"repair": True}, {"repair": False}]
_UNEXPLAINED = "the values do not follow from the stated parameters"

PRINTED = [
    mr.PrintedTable(
        "Table I, rows A",
        "availability",
        """
        0    1       1
        10   0.989*  0.981*
        20   0.971   0.967
        30   0.942   0.925*
        40   0.911   0.891
        50   0.889*  0.843*
        60   0.844   0.796
        70   0.792*  0.746
        80   0.776   0.697
        90   0.745*  0.649*
        100  0.713   0.601
        """,
        rows=["t"],
        columns=_MODELS_I_AND_II,
        arguments={"lam_h": 0, "lam_c": 0, "lam_pm": 0, "nu": 0},
        errata="eight scattered cells are wrong",
    ),
    mr.PrintedTable(
        "Table I, rows B",
        "availability",
        """
        0    1       1
        10   0.912*  0.908*
        20   0.896*  0.894*
        30   0.835*  0.829*
        40   0.776*  0.764*
        50   0.723*  0.698*
        60   0.667*  0.639*
        70   0.613*  0.580*
        80   0.568*  0.526*
        90   0.527*  0.473*
        100  0.485*  0.429*
        """,
        rows=["t"],
        columns=_MODELS_I_AND_II,
        errata=_UNEXPLAINED,
    ),
    mr.PrintedTable(
        "Table II, Model I",
        "uptime_to_failure",
        """
        0     650*
        0.01  430*
        0.02  260.47*
        0.03  150.36*
        0.04  116.39*
        0.05  90.68*
        0.06  71.27*
        0.07  56.92*
        0.08  46.38*
        0.09  38.96*
        0.1   31.24*
        """,
        rows=["lam_h"],
        arguments={"repair": True, "lam_c": 0.005},
        errata=_UNEXPLAINED,
    ),
    mr.PrintedTable(
        "Table II, Model II",
        "uptime_to_failure",
        """
        0     300
        0.01  100
        0.02  60
        0.03  42.86
        0.04  33.33
        0.05  27.27
        0.06  23.08
        0.07  20
        0.08  17.65
        0.09  15.79
        0.1   14.29
        """,
        rows=["lam_h"],
        arguments={"repair": False, "lam": 0.005, "lam_c": 0},
        restated="the row fits lam = 0.005 and lam_c = 0, not the stated 0.01 and 0.005",
    ),
]


@mr.hookimpl
def markovrel_configurations() -> list[mr.Configuration]:
    return [mr.Configuration("two-unit-maintenance", two_unit_maintenance, SOURCE, PRINTED)]
