"""The paper's tables. It cuts digits off instead of rounding them."""

import markovrel as mr

PRINTED = [
    mr.PrintedTable(
        "Fig. 2",
        "reliability",
        """
        2  3   0.8593  0.8336  0.8164  0.7992  0.7820
        5  6   0.9159  0.8885  0.8701  0.8518  0.8335
        9  10  0.8784  0.8521  0.8345  0.8169  0.7993
        """,
        rows=["m", "n"],
        columns=[{"f_C": chance} for chance in (0, 0.03, 0.05, 0.07, 0.09)],
        arguments={"lifetime": "static", "t": 0},
    ),
    mr.PrintedTable(
        "Fig. 3",
        "mttf",
        """
        2  3  3.47469  3.29502  3.13172  2.98273  2.8463
        3  4  3.20001  3.06085  2.93196  2.81232  2.70102
        4  5  2.91835  2.80823  2.70499  2.60806  2.51691
        5  6  2.67161  2.58222  2.4977   2.41769  2.34187
        6  7  2.46148  2.38728  2.31667  2.24942  2.18532
        """,
        rows=["m", "n"],
        columns=[{"lam_C": rate} for rate in (0.01, 0.03, 0.05, 0.07, 0.09)],
    ),
    mr.PrintedTable(
        "Fig. 4",
        "reliability",
        """
        0.01  0.9607  0.8521  0.6976  0.5272
        0.02  0.9231  0.7261  0.4867  0.2780
        0.03  0.8869  0.6187  0.3395  0.1466
        0.04  0.8521  0.5272  0.2369  0.0773
        0.05  0.8187  0.4493  0.1652  0.0407
        """,
        rows=["beta_C"],
        columns=[{"t": t} for t in (2, 4, 6, 8)],
        arguments={"lifetime": "rayleigh", "beta_H": 0, "beta_NC": 0},
        restated="the paper gives no unit parameters; the values fit units that never fail",
    ),
]
