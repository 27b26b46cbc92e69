import markovrel as mr


def system(n: int = 2) -> mr.Model:
    """n unrepaired parallel units, and a human error in two stages."""
    rates = {"lam": 0.00002, "lam_h": 0.0001, "lam_hA": 0.005}
    model = mr.Model(up=range(n), down=["hardware", "human_error"], parameters=rates)
    for i in range(n):
        model.add_transition(i, i + 1 if i < n - 1 else "hardware", rate=f"{n - i}*lam")
        model.add_transition(i, "human_error", rate="lam_h", delay="exponential(rate=lam_hA)")
    return model


TABLE = mr.PrintedTable(
    "Table B-1",
    "reliability",
    """
    1000  0.96039  0.92281
    2000  0.91257  0.83416
    """,
    rows=["t"],
    columns=[{"lam_h": 0.00005}, {"lam_h": 0.0001}],
)


@mr.hookimpl
def markovrel_configurations() -> list[mr.Configuration]:
    return [mr.Configuration("two-stage-error", system, "Yang 1995, appendix B", [TABLE])]
