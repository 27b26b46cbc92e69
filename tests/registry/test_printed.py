import pytest

import markovrel as mr


def test_cells_take_arguments_from_the_table_the_row_and_the_column():
    table = mr.PrintedTable(
        "Table",
        "availability",
        "10 8 0.91 -\n20 9 0.82 0.7*",
        rows=["t", "hours"],
        columns=[{"n": 2}, {"n": 3}],
        arguments={"n": 1, "repair": "deterministic({hours})"},
    )
    assert [(x.t, x.arguments, x.printed, x.known_error) for x in table._cells()] == [
        (10, {"n": 2, "repair": "deterministic(8)"}, "0.91", False),
        (20, {"n": 2, "repair": "deterministic(9)"}, "0.82", False),
        (20, {"n": 3, "repair": "deterministic(9)"}, "0.7", True),
    ]


@pytest.mark.parametrize(
    ("values", "digits", "tolerances"),
    [
        ("0.9910\n1.5e-7", None, [1e-4, 1e-8]),
        ("1\n0.996\n0.99501", None, [1e-3, 1e-3, 1e-5]),
        ("9782\n5785", None, [1, 1]),
        ("624.3900\n94.6338", 6, [1e-3, 1e-4]),
    ],
)
def test_the_tolerance_is_a_unit_of_the_last_place(values, digits, tolerances):
    cells = mr.PrintedTable("Table", "mttf", values, digits=digits)._cells()
    assert [cell.tolerance for cell in cells] == pytest.approx(tolerances, abs=0)


@pytest.mark.parametrize(
    ("values", "message"),
    [("1 2", "has 2 entries"), ("nan", "not a number"), ("", "no values"), (0.5, "as text")],
)
def test_a_malformed_table_is_refused(values, message):
    with pytest.raises(mr.ModelError, match=f"'Table': .*{message}"):
        mr.PrintedTable("Table", "mttf", values)
