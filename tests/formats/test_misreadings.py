"""Files that invite a wrong number give the right one, a refusal or a warning."""

import io
import re
import zipfile

import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import markovrel as mr

pytestmark = pytest.mark.filterwarnings("error::markovrel.ModelWarning")

# Two units and one crew: the MTTF is (0.002 + 0.001 + 0.125)/(0.002*0.001).
BY_ROWS = ",A,B,F\nA,,0.002,0\nB,0.125,,0.001\nF,0,0.125,\n"
BY_COLUMNS = ",A,B,F\nA,,0.125,0\nB,0.002,,0.125\nF,0,0.001,\n"
NUMBERS = "-0.002,0.002,0\n0.125,-0.126,0.001\n0,0.125,-0.125\n"


def mttf(model):
    return mr.solve(model).mttf()


def workbook(*rows, formats=(), edit=lambda name, text: text):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, number_format in formats:
        book.active[cell].number_format = number_format
    book.save(data := io.BytesIO())
    with zipfile.ZipFile(data) as old, zipfile.ZipFile(edited := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, edit(name, old.read(name).decode()))
    return edited.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        '"      To\nFrom"' + BY_ROWS,
        "To → / From ↓" + BY_ROWS,
        "from → to" + BY_ROWS,
        "From \\ To" + BY_ROWS,
        "columns: to; rows: from" + BY_ROWS,
        "auto" + ",A,B,F\n" + "".join(map("{},{}\n".format, "ABF", NUMBERS.split())),
        "To" + ",A,B,F\n" + "".join(map("{},{}\n".format, "ABF", NUMBERS.split())),
        ",To,,\n" + BY_ROWS,
        '"      From\nTo"' + BY_COLUMNS,
        "to\\from" + BY_COLUMNS,
        "From → To ↓" + BY_COLUMNS,
        "from column to row" + BY_COLUMNS,
        ",From,,\nTo" + BY_COLUMNS,
    ],
)
def test_the_corner_of_a_matrix(load, text):
    assert mttf(load(text, down="F")) == pytest.approx(64_000)


def test_a_corner_that_shows_no_direction(load):
    for corner in ("To", "To   From", "rate to"):
        with pytest.raises(mr.ModelError, match="may head the rows of the matrix or its columns"):
            load(corner + BY_ROWS, down="F")
    with pytest.warns(mr.ModelWarning, match="may be transposed"):
        load('"From\nTo"' + BY_ROWS, down="F")


@pytest.mark.parametrize(
    ("text", "down"),
    [
        (NUMBERS, 2),
        ("# generator\n" + NUMBERS.replace(",", "  "), 2),
        ("[[" + NUMBERS.replace(",", " ").replace("\n", "]\n [")[:-3] + "]", 2),
        (NUMBERS.replace(",", ";").replace(".", ","), 2),
        ("A,B,F\n" + NUMBERS, "F"),
        ("0,1,2\n" + NUMBERS, 2),
        ("".join(map("{},{}\n".format, "ABF", NUMBERS.split())), "F"),
        ("0,1,2\n" + "".join(map("{},{}\n".format, "012", NUMBERS.split())), 2),
        (",2,0,1\n0,0,-0.002,0.002\n1,0.001,0.125,-0.126\n2,-0.125,0,0.125", 2),
        ("0,1,2,3\n" + "".join(map("{},{}\n".format, "123", NUMBERS.split())), 3),
    ],
)
def test_a_matrix_without_names_on_both_edges(load, text, down):
    assert mttf(load(text, down=down)) == pytest.approx(64_000)


def test_bare_numbers_in_a_workbook_give_way_to_a_table(load):
    book = openpyxl.Workbook()
    for line in NUMBERS.split():
        book.active.append([float(x) for x in line.split(",")])
    book.save(data := io.BytesIO())
    assert mttf(load(data.getvalue(), ".xlsx", down=2)) == pytest.approx(64_000)
    sheet = book.create_sheet()
    for row in (["from", "to", "rate"], [1, 2, 0.5]):
        sheet.append(row)
    book.save(data := io.BytesIO())
    assert mttf(load(data.getvalue(), ".xlsx", down=2)) == pytest.approx(2)


def test_a_diagonal_may_be_rounded_as_far_as_its_digits_show(load):
    text = ",A,B,F\nA,-4.00E-04,4.00E-04,0\nB,1.25E-01,{},2.00E-04\nF,0,1.25E-01,-1.25E-01\n"
    assert mttf(load(text.format("-1.25E-01"), down="F")) == pytest.approx(1_570_000)
    with pytest.raises(mr.ModelError, match=r"row 3: the diagonal is -0\.127"):
        load(text.format("-1.27E-01"), down="F")


REFUSED = {
    "from;to;rate\nOK;F;1/8.760\nF;OK;0,125": "'8.760' is ambiguous",
    "from\tto\trate\nOK\tF\t1/8.760\nF\tOK\t0,5*3": "row 2: rate: '8.760' is ambiguous",
    "from;to;time\nOK;F;weibull(1,5; 20.000)": "'20.000' is ambiguous",
    "from;to;rate\nOK;F;1/1.000.000": "without thousands separators",
    "from,to,rate,note\nOK,F,1/8,760": "'1/8,760' has a thousands separator",
    "from,to,rate\nOK,F,2*1.5*10-4": "lost its superscript",
    "from,to,rate\nOK,F,10-4": "row 2: .*lost its superscript",
    "from,to,rate\nOK,F,2×105": "row 2: rate: '2×105'",
    "0,1,2\n1,0,3\n2,3,0": "may be rates or the states' names",
    "OK,F,0.001\nF,OK,0.125": "row 1: the header is missing",
    "0,1,0.002\n1,0,0.125\n1,2,0.001": "the header is missing",
    "from/to" + BY_ROWS.replace("\nA,", "\nA1,"): "row 2: .*'A1' has no column; did you mean 'A'",
    "from,to,rate,unit\nOK,F,0.5,yr\nF,OK,0.125,hr": "there are 'years', 'hours'; give --time-unit",
    "from/to (FIT)" + BY_ROWS: r"'\(FIT\)' is scaled",
    "from,to,rate (×10⁶)\nOK,F,1": "row 1: cannot read the unit",
    "from,to,rate,unit\nOK,F,1,per demand\nF,OK,1,1/h": "row 3: there are 'demand', 'hours'",
    NUMBERS.replace("-0.126", "#DIV/0!"): "row 2, column '1': the cell holds '#DIV/0!'",
    "from,to,rate\nOK,F,8 h": "'8 h' is a time",
    "from,to,probability\nOK,F,0.1": "discrete-time chain, give --step",
}


@pytest.mark.parametrize(("text", "message"), REFUSED.items(), ids=REFUSED.values())
def test_refusals_name_the_cause(load, text, message):
    with pytest.raises(mr.ModelError, match=message):
        load(text, down="F")


@pytest.mark.parametrize("cell", ["1.5×10-4", "1.5 x 10−4", "1,5·10^-4", "1.5x10⁻⁴"])
def test_a_power_of_ten_as_it_is_copied_from_a_page(load, cell):
    assert mttf(load(f"from;to;rate\nOK;F;{cell}", down="F")) == pytest.approx(1 / 1.5e-4)


def test_raised_text_in_a_workbook(load):
    def with_rate(base, raised):
        cell = CellRichText(base, TextBlock(InlineFont(vertAlign="superscript"), raised))
        return load(workbook(["from", "to", "rate"], ["OK", "F", cell]), ".xlsx", down="F")

    assert mttf(with_rate("1.5×10", "-4")) == pytest.approx(1 / 1.5e-4)
    assert mttf(with_rate("1/10", "4")) == pytest.approx(1e4)
    with pytest.raises(mr.ModelError, match=r"0\.001 \[2\]"):  # the mark of a footnote
        with_rate("0.001", "2")


def test_a_zero_is_a_formulas_value_only_if_the_formula_was_worked_out(load):
    def with_values(*values, stale=False):
        def edit(name, text):
            given = iter(values)
            text = re.sub(r"</f><v ?(/>|></v>)", lambda _: f"</f><v>{next(given)}</v>", text)
            return text if stale else text.replace('fullCalcOnLoad="1"', "")

        rows = [["from", "to", "rate"], ["OK", "F", "=1/8"], ["F", "OK", "=D1"]]
        return load(workbook(*rows, edit=edit), ".xlsx", down="F")

    assert mttf(with_values(0.125, 0)) == pytest.approx(8)
    for values, stale in (((0, 0), True), ((0, 0), False), ((0.125, 0), True)):
        with pytest.raises(mr.ModelError, match="formula with no saved value"):
            with_values(*values, stale=stale)


def test_every_ignored_column_is_named(load):
    with pytest.warns(UserWarning) as caught:
        load(
            "from,to,rate,MTTR,Notes,,empty,частота\nOK,F,lam,8,new,3,,1\n"
            "\nparameter,value,worst case\nlam,1,2",
            down="F",
        )
    assert [(x.category.__name__, str(x.message).split(" ignored")[0]) for x in caught] == [
        ("ModelWarning", "row 1: the columns 'MTTR', number 6, 'частота' are"),
        ("Note", "row 1: the column 'Notes' is"),
        ("ModelWarning", "row 4: the column 'worst case' is"),
    ]


# A unit fails 0.5 times a year, and is repaired in a mean of 8 hours.
IN_UNITS = [
    "from,to,rate,unit\nOK,F,0.5,yr\nF,OK,0.125,hr",
    "from,to,rate\nOK,F,0.5 per year\nF,OK,3/day",
    "from,to,rate\nOK,F,1/(2 years)\nF,OK,1/(8 h)",
    "from,to,rate (1/yr)\nOK,F,0.5\nF,OK,1095",
    "from,to,rate in FIT\nOK,F,1e9/17520\nF,OK,1.25e8",
    "from,to,rate\n,,per 10⁶ h\nOK,F,1e6/17520\nF,OK,125000",
    "from,to,rate [10^-3/h]\nOK,F,1000/17520\nF,OK,125",
    "from;to;rate;Einheit\nOK;F;50;%/a\nF;OK;0,125;pro Stunde",
    'from,to,rate (a⁻¹),time (min)\nOK,F,0.5,\nF,OK,,"uniform(0, 960)"',
    'from,to,time (days)\nOK,F,exponential(1/730)\nF,OK,"lognormal(log(1/3) - 0.125, 0.5)"',
    "from,to,rate\nOK,F,lam\nF,OK,1/mttr\n\nparameter,value,unit\nlam,0.5,1/yr\nmttr,8,hr",
    "from,to,rate (1/yr)\nOK,F,lam\nF,OK,mu\n\nname,value,unit\nlam,.5,\nmu,1/r,1/h\nr,8,h",
    "from,to,rate,time\nOK,F,x,\nF,OK,,r\n\nname,value,unit\nx,.5/yr,\nr,deterministic(480),min",
    "from/to (per year),OK,F\nOK,-0.5,0.5\nF,1095,-1095",
]


@pytest.mark.parametrize("text", IN_UNITS)
@pytest.mark.parametrize(("unit", "hours"), [("h", 1), ("day", 24)])
def test_a_tables_units_are_converted(load, text, unit, hours):
    solution = mr.solve(load(text, down="F", time_unit=unit))
    assert solution.unavailability() == pytest.approx(8 / 17528, rel=1e-9)
    assert solution.mttf() == pytest.approx(17520 / hours, rel=1e-9)


def test_an_unknown_unit_is_refused_only_if_it_would_have_to_be_converted(load):
    text = "from,to,rate (per cycle)\nOK,F,0.01"
    assert mttf(load(text, down="F")) == pytest.approx(100)
    with pytest.raises(mr.ModelError, match=r"cannot read the unit '\(per cycle\)'"):
        load(text, down="F", time_unit="h")


def test_a_unit_that_only_a_cells_format_shows(load):
    data = workbook(["from", "to", "rate"], ["OK", "F", 1250], formats=[("C2", '0 "FIT"')])
    assert mttf(load(data, ".xlsx", down="F", time_unit="h")) == pytest.approx(800_000)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Failure rates in FIT\nfrom,to,rate\nOK,F,100", "row 1: the unit 'FIT' in this text"),
        ("from,to,rate\nOK,F,100\n\nAll rates are per year.", "row 4: the unit 'per year"),
        ("from,to,rate,unit\nOK,F,1,1/yr\nF,OK,2,", "row 3: a value has no unit"),
        ("from,to,rate\nOK,F,x/8760\n\nname,value,unit\nx,1,1/yr", "may convert a unit a second"),
    ],
)
def test_a_unit_that_may_have_been_missed_gets_a_warning(load, text, message):
    with pytest.warns(mr.ModelWarning, match=message):
        load(text, down="F", time_unit="h")


def test_a_parameter_in_years_is_not_taken_for_a_rate(load):
    with pytest.raises(mr.ModelError, match=r"row 2: .*must be a rate, but 'lam' is a time"):
        load("from,to,rate\nOK,F,lam\n\nname,value,unit\nlam,0.5,yr", down="F", time_unit="h")


@pytest.mark.parametrize(
    ("name", "encoding"), [("Отказ", "cp1251"), ("稼働", "shift_jis"), ("działa", "cp1250")]
)
def test_another_code_page(load, name, encoding):
    data = f"from,to,rate\n{name},F,1\n".encode(encoding)
    with pytest.warns(mr.ModelWarning, match="read as Windows-1252.*--encoding"):
        load(data, down="F")
    assert name in load(data, down="F", encoding=encoding).states
    with pytest.raises(mr.ModelError, match="unknown encoding 'ansi 7'"):
        load(data, down="F", encoding="ansi 7")


def test_a_column_of_percentages(load):
    model = load("from,to,probability (%)\nOK,F,0.5", down="F", step=1)
    assert mttf(model) == pytest.approx(200)


def test_no_break_spaces_count_as_spaces_outside_names(load):
    assert list(load('up\xa0=\xa0["a\xa0b"]', ".toml").states) == ["a\xa0b"]


def test_a_bare_fraction_in_toml(load):
    with pytest.raises(mr.ModelError, match="needs quotation marks"):
        load('transitions = [{from = "OK", to = "F", rate = 1/8760}]', ".toml")
