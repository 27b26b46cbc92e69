"""The numbers of chapters 3 and 4, and the tables of appendix B."""

from typing import Any

import markovrel as mr

_INCREASING = {"human_error": "increasing", "lam_s": 0.00002}
_GENERAL = {"human_error": "general", "lam_s": 0.00002, "lam_h0": 0.001}


def _constant_term(equation: str, value: str, arguments: dict[str, Any]) -> mr.PrintedTable:
    """The long-run availability, as the constant in a printed A(t)."""
    name = f"Eq. {equation}, constant term"
    return mr.PrintedTable(name, "availability", value, arguments=arguments)


def _curve(equation: str, values: str, arguments: dict[str, Any]) -> mr.PrintedTable:
    """A printed R(t), a sum of exponentials with numbers in it, at three times."""
    name, times = f"Eq. {equation}, evaluated", [{"t": t} for t in (500, 2000, 5000)]
    return mr.PrintedTable(name, "reliability", values, columns=times, arguments=arguments)


CHAPTERS_3_AND_4 = [
    _constant_term("3-168", "0.6858318", {"k": 2, "n": 3, **_INCREASING}),
    _curve("3-169", "0.9506 0.7107 0.3473", {"k": 2, "n": 3, **_INCREASING}),
    _constant_term("3-171", "0.7409097", {"k": 2, "n": 4, **_INCREASING}),
    _curve("3-172", "0.9626 0.7601 0.3989", {"k": 3, "n": 5, **_INCREASING}),
    _constant_term("4-175", "0.493602", {"k": 3, "n": 4, **_GENERAL}),
    _curve("4-176", "0.7785 0.3158 0.1089", {"k": 2, "n": 3, **_GENERAL}),
    _constant_term("4-178", "0.531291", {"k": 2, "n": 4, **_GENERAL}),
]


def _a_then_b(names: list[str], rates: list[float]) -> list[dict[str, Any]]:
    """The A columns (exact), then the B columns (lumped). Each sets ``names`` to one rate."""
    return [
        {"coupling": coupling, **dict.fromkeys(names, rate)}
        for coupling in ("exact", "lumped")
        for rate in rates
    ]


APPENDIX_B = [
    mr.PrintedTable(
        "Table B-1",
        "reliability",
        """
        0     1.00000  1.00000  1.00000  1.00000  1.00000  1.00000
        1000  0.96039  0.92280  0.85223  0.96039  0.92281  0.85223
        2000  0.91257  0.83415  0.69717  0.91257  0.83416  0.69718
        3000  0.86645  0.75337  0.56974  0.86646  0.75338  0.56975
        4000  0.82211  0.67996  0.46528  0.82212  0.67996  0.46529
        5000  0.77954  0.61330  0.37974  0.77955  0.61331  0.37975
        """,
        rows=["t"],
        columns=_a_then_b(["lam_h"], [0.00005, 0.0001, 0.0002]),
    ),
    mr.PrintedTable(
        "Table B-2",
        "mttf",
        """
        0       7500.00  7500.00  7500.00  7500.00  7500.00  7500.00
        0.0001  4757.83  4724.16  4712.80  4760.00  4725.00  4713.33
        0.0002  3463.91  3415.60  3399.32  3466.67  3416.67  3400.00
        0.0003  2722.83  2666.75  2647.87  2725.71  2667.86  2648.57
        0.0004  2247.15  2186.41  2165.98  2250.00  2187.50  2166.67
        0.0005  1917.88  1854.11  1832.67  1920.63  1855.16  1833.33
        0.0006  1677.35  1611.50  1589.37  1680.00  1612.50  1590.00
        0.0007  1494.43  1427.08  1404.45  1496.97  1428.03  1405.05
        0.0008  1350.90  1282.42  1259.43  1353.33  1283.33  1260.00
        0.0009  1235.43  1166.09  1142.81  1237.76  1166.96  1143.36
        0.001   1140.62  1070.60  1047.10  1142.86  1071.43  1047.62
        """,
        rows=["lam_h"],
        columns=_a_then_b(["lam_hA"], [0.005, 0.008, 0.01]),
        arguments={"lam": 0.0002},
    ),
    mr.PrintedTable(
        "Table B-3",
        "reliability",
        """
        0     1.00000  1.00000  1.00000  1.00000  1.00000  1.00000
        500   0.99969  0.99879  0.99532  0.99969  0.99879  0.99532
        1000  0.99879  0.99532  0.98248  0.99879  0.99532  0.98248
        1500  0.99732  0.98981  0.96306  0.99732  0.98981  0.96306
        2000  0.99531  0.98247  0.93844  0.99531  0.98247  0.93844
        2500  0.99279  0.97349  0.90978  0.99280  0.97349  0.90979
        3000  0.98979  0.96304  0.87808  0.98979  0.96304  0.87808
        """,
        rows=["t"],
        columns=_a_then_b(["lam_h", "lam_hA"], [0.00005, 0.0001, 0.0002]),
        arguments={"n": 3, "lam": 0.00001},
        restated="the third columns are headed 0.0005, and fit 0.0002",
    ),
    mr.PrintedTable(
        "Table B-4",
        "mttf",
        """
        0        400       250       200       400       250       200
        0.00002  399.9996  250       200       399.9998  250       200
        0.00004  399.9971  249.9996  199.9998  399.9988  249.9998  199.9999
        0.00006  399.9905  249.9985  199.9994  399.9961  249.9994  199.9997
        0.00008  399.9781  249.9965  199.9986  399.9910  249.9986  199.9994
        0.0001   399.9583  249.9933  199.9972  399.9829  249.9972  199.9988
        0.00012  399.9299  249.9886  199.9953  399.9711  249.9954  199.9981
        0.00014  399.8916  249.9822  199.9925  399.9552  249.9927  199.9969
        0.00016  399.8425  249.9739  199.9890  399.9346  249.9893  199.9955
        0.00018  399.7816  249.9635  199.9846  399.9090  249.9850  199.9937
        """,
        rows=["lam"],
        columns=_a_then_b(["lam_h", "lam_hA"], [0.005, 0.008, 0.01]),
        arguments={"n": 3},
    ),
]
