import datetime
import io

import openpyxl
import pytest

import markovrel as mr

ROWS = "both,one,0.0003\none,none,0.00015\none,both,0.125\nnone,one,0.25\n"
CLEAN = "from,to,rate\n" + ROWS
GERMAN = "From;To;Rate\nboth;one;3E-04\none;none;1,5E-04\none;both;0,125\nnone;one;0,25\n"
GENERATOR = ",both,one,none\nboth,-3e-4,3e-4,0\none,0.125,-0.12515,1.5e-4\nnone,0,0.25,-0.25\n"
TRANSPOSED = ",both,one,none\nboth,-3e-4,0.125,0\none,3e-4,-0.12515,0.25\nnone,0,1.5e-4,-0.25\n"
HOLLOW = ",both,one,none\nboth,,3e-4,\none,0.125,,1.5e-4\nnone,,0.25,\n"

pytestmark = pytest.mark.filterwarnings("error::markovrel.ModelWarning")


def with_column(title, *cells):
    return "".join(f"{a},{b}\n" for a, b in zip(CLEAN.split(), (title, *cells), strict=True))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


AS_SAVED = {
    "mark": CLEAN.encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "windows-1252": ("Pompes – été\n" + CLEAN).encode("cp1252"),
    "decimal commas": GERMAN,
    "quoted decimal commas": CLEAN.replace("0.125", '"0,125"'),
    "declared separator": "sep=;\n" + GERMAN,
    "headers": " Source ,TARGET, Rate (1/h) \n" + ROWS,
    "joined headers": "FromState,to_state,rate per hour\n" + ROWS,
    "title": 'Pumps, "rev. 2"; draft\nAuthor,QA\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n \n"),
    "spaces": CLEAN.replace(",", " ,\xa0"),
    "units row": "from,to,rate\n,,1/h\n" + ROWS,
    "total and note": CLEAN + "Total,,0.37545\n\nRates are from the plant log\n",
    "repeated header": CLEAN.replace("one,both", "from,to,rate\none,both"),
    "source of the data": with_column("source", "log", "log", "guess", ""),
    "type of transition": with_column("type", "failure", "failure", "repair", "planned"),
    "note of two lines": with_column("note", '"new,\nsee the log, page 3, or ask"', *"---"),
    "dashes": with_column("time", *"----"),
    "percent": CLEAN.replace("0.125", "12.5 %"),
    "fence": f"```csv\n{CLEAN}```\n",
    "generator": GENERATOR,
    "generator with a title": "Rates;;;\n" + GENERATOR.replace(",", ";").replace(".", ","),
    "generator from R": GENERATOR[1:],
    "matrix with a corner": "from\\to" + HOLLOW,
    "matrix turned": "to/from" + TRANSPOSED,
    "matrix in another order": "from,none,both,one\nboth,,,3e-4\none,1.5e-4,.125,\nnone,,,.25\n",
}


@pytest.mark.parametrize("content", AS_SAVED.values(), ids=AS_SAVED)
def test_a_table_as_people_save_it(load, pumps, content):
    assert load(content, down="none") == pumps


SAYING_DOWN = {
    "of the target": with_column("down", "no", "yes", "no", "no"),
    "marked once": with_column("Down?", "", "x", "", ""),
    "of the source": with_column("down", "FALSE", "FALSE", "FALSE", "TRUE"),
    "named": with_column("down", "none", "", "", ""),
    "kind": with_column("to_kind", "up", "down", "up", "up"),
    "status": with_column("Status", "Working", "Failed", "Working", "Working"),
    "state": with_column("state", "up", "down", "up", "up"),
    "from up": with_column("from up", *"1110"),
    "described": with_column("down", *"0100") + "\nstate,notes,initial\nboth\none\nnone\n",
    "list below": CLEAN + "\nstate,kind\nnone,down\n",
    "list above": "state,down\nboth,0\none,0\nnone,1\n\n" + CLEAN,
    "list beside": with_column(",state,kind", ",both,up", ",one,up", ",none,down", ",,"),
    "matrix and list": GENERATOR + "\nstate,kind\nnone,down\n",
    "matrix and column": "state,both,one,none,down,notes\nboth,-3e-4,3e-4,,no,new\n"
    "one,0.125,-0.12515,1.5e-4,no,\nnone,,0.25,-0.25,yes,\n",
}


@pytest.mark.parametrize("content", SAYING_DOWN.values(), ids=SAYING_DOWN)
def test_a_table_that_says_which_states_are_down(load, pumps, content):
    assert load(content) == pumps


REFUSED = {
    CLEAN.replace("0.25", '"1,000"'): "row 5: rate: '1,000' is ambiguous.*write 1 or 1000",
    "from;to;rate\na;none;0,5\nnone;a;1,000": "row 3.*ambiguous",
    GERMAN.replace("0,25", "1.000"): "row 5.*ambiguous",
    CLEAN.replace("0.125", "0,125"): "row 4: '0,125' may be one number",
    with_column("note", *"abcd").replace("0.125,c", "0,125"): "row 4: '0,125' may be one",
    with_column("note", '"', "b", '"', "d"): "row 2: a quotation mark is not closed",
    with_column("note", "a", '"', '"', "d"): "row 3: a quotation mark is not closed",
    with_column("note", "a", "b", '"c', "d"): "row 4: a quotation mark is not closed",
    CLEAN.replace("none,one", "none,One"): r"row 5: .*'One' and 'one' \(row 2\).* only in case",
    CLEAN.replace("0.125", ""): "row 4: .*either a rate or a time",
    CLEAN.replace("0.125", "-1"): "row 4: .*not negative",
    CLEAN.replace("0.125", "(200)"): "row 4: .*may be a negative number",
    CLEAN.replace("0.125", "mu"): "row 4: unknown parameter 'mu'.*--set",
    CLEAN.replace("one,both", ",both"): "row 4: the cell under 'from' is empty",
    CLEAN.replace("both,one", "#both,one"): "row 2: '#both' may be a comment",
    CLEAN.replace("rate", "rate (per 10^6 h)"): "row 2: .*is scaled; give --time-unit",
    CLEAN.replace("rate", "lambda"): "needs a column 'rate' or 'time'",
    CLEAN + "\n" + CLEAN: "row 8: a second table repeats the transition of row 2",
    CLEAN + "\nstate,kind\nboth,up\none,up\nnon,down": "row 3: unknown state 'none'",
    with_column("unit", "1/h", "1/h", "per year", "1/h"): "row 4: there are 'hours', 'years'",
    with_column("Rate", *"1234"): "two columns are headed 'rate'",
    with_column("dealy", *"----"): "did you mean 'delay'",
    with_column("down", "no", "maybe", "no", "no"): "row 3: .*yes or no",
    with_column("down", "yes", "no", "no", "no"): "row 5: state 'one' is up here, but down",
    "from,to,rate,down\nok,none,1,no\nnone,ok,2,yes": "'from down' or 'to down'",
    "from,to,rate\n01,none,1\nnone,1,2": "row 3: the states '1' and '01'",
    "from;to;rate;time\na;none;0,5;\nnone;a;;empirical([1,5, 2])": "one number or two",
    TRANSPOSED: "row 2: the matrix may be transposed",
    GENERATOR.replace("-0.25", "-0.5"): "row 4: the diagonal is -0.5, but .* sum to 0.25",
    GENERATOR.rsplit("none", 1)[0]: "the column 'none' has no row",
    GENERATOR + "spare,1,0,0\n": "row 5: .*the row 'spare' has no column",
    ",a,none\na,0.9,0.1\nnone,0.5,0.5": "matrix of probabilities",
    "from,to,rate\n": "lists no transitions",
    "state;down\nx;1\n\nname;value\n": "found no table",
    "a,b\n1,2\n": "found no table",
}


@pytest.mark.parametrize(("content", "message"), REFUSED.items(), ids=REFUSED.values())
def test_what_is_ambiguous_or_wrong_gets_its_row_and_cause(load, content, message):
    with pytest.raises(mr.ModelError, match=message):
        load(content, down="none")


def test_the_down_states_must_come_from_somewhere(load):
    with pytest.raises(mr.ModelError, match=r"does not say which states are down.*--down"):
        load(CLEAN)
    with pytest.raises(mr.ModelError, match="unknown down state 'None'; did you mean 'none'"):
        load(CLEAN, down=["None"])
    assert list(load(CLEAN, down="one, none").states.values()) == ["up", "down", "down"]


def test_a_matrix_that_shows_no_direction_is_read_by_rows_with_a_warning(load, pumps):
    with pytest.warns(mr.ModelWarning, match="row 1: the matrix may be transposed"):
        assert load(HOLLOW, down="none") == pumps


def test_a_matrix_of_expressions(load):
    text = "state,up,down\nup,-lam,lam\ndown,mu,-mu\n"
    model = load(text, down="down", parameters={"lam": 1, "mu": 3})
    assert mr.solve(model).availability() == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("cell", "other", "term"),
    [
        ("1,125", "0,5", 1.125),
        ("1.125", "0.5", 1.125),
        ("1.250,5", "2", 1250.5),
        ("1,250.5", "2", 1250.5),
        ("1\u202f250", "2", 1250),
        ("1,000,000", "2", 1_000_000),
        ("1,250E-04", "2", 1.25e-4),
        ("０.５", "2", 0.5),
        ("0,5*3", "2", "0.5*3"),
        ("10²", "2", "10²"),
        ('"max(0,5; 2)"', "2", "max(0.5, 2)"),
    ],
)
def test_numbers(load, cell, other, term):
    model = load(f"from;to;rate\na;b;{cell}\nb;a;{other}", down="b")
    assert model.graph.edges["a", "b", 0]["rate"] == term


@pytest.mark.parametrize(
    "text",
    [
        "from,to,time,clock\na,b,weibull(shape=1.5, scale=9),crew",
        "from;to;time;clock\na;b;weibull(shape=1,5, scale=9);crew",
        "from;to;time;clock\na;b;weibull(shape=1,5; scale=9);crew",
    ],
)
def test_a_distribution_typed_without_quotation_marks(load, text):
    edge = load(text, down="b").graph.edges["a", "b", 0]
    assert edge == {"time": "weibull(shape=1.5, scale=9)", "clock": "crew"}


def test_names_that_became_numbers(load):
    model = load("from,to,rate\n2.0,1,2\n1.0,0.0,1\n", down=0)
    assert dict(model.states) == {"2": "up", "1": "up", "0": "down"}
    model = load("from,to,rate\n1.0,1.1,2\n1.1,2.0,1\n", down="2.0")
    assert list(model.states) == ["1.0", "1.1", "2.0"]
    states = [["State", "Kind"], ["01", "up"], ["1.10", "down"]]
    model = load(workbook(Rates=[["from", "to", "rate"], [1, 1.1, 2]], States=states), ".xlsx")
    assert list(model.graph.edges()) == [("01", "1.10")]


def test_a_file_edited_in_two_encodings(load):
    data = "from,to,rate\nok,défaut,1\n".encode() + "défaut,ok,3\n".encode("cp1252")
    assert list(load(data, down="défaut").states) == ["ok", "défaut"]


def test_the_initial_state(load):
    assert load(CLEAN, down="none", initial="one").graph.graph["initial"] == "one"
    marked = with_column("initial", "", "yes", "", "")
    assert load(marked, down="none").graph.graph["initial"] == "one"


TRANSITIONS = [
    ["Pump study"],
    [],
    [None, "From", "To", "Rate"],
    [None, 1, 0, "lam"],
    [None, 0, 1, 1.125],
]


@pytest.mark.parametrize(
    "states",
    [
        [["Name", "Down"], [1, False], [0, True]],
        [["state", "down"], [1, None], [0, "x"]],
        [["state", "up"], [1, "x"], [0, None]],
        [[1, "up"], [0, "Down"]],
        [["Up", "Down"], [1, 0]],
    ],
)
@pytest.mark.parametrize("header", [[], [["Name", "Value", "Unit", "Type", "Description"]]])
def test_a_workbook_with_states_and_parameters(load, states, header):
    sheets = {
        "Notes": [["Name", "Status"], ["Study", "Draft"]],
        "Sheet1": TRANSITIONS,
        "States": states,
    }
    data = workbook(**sheets, Parameters=[*header, ["lam", 0.375, "1/h"]])
    assert mr.solve(load(data, ".xlsx")).availability() == pytest.approx(0.75)
    changed = load(data, ".xlsx", parameters={"lam": 1.125})
    assert mr.solve(changed).availability() == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["a", "b", "=1/8"], "formula with no saved value"),
        (["a", "b", "#DIV/0!"], "spreadsheet error"),
        (["a", datetime.date(2024, 1, 2), 1], "a date"),
    ],
)
def test_a_cell_without_a_value(load, row, message):
    with pytest.raises(mr.ModelError, match=f"sheet 'T', row 2: .*{message}"):
        load(workbook(T=[["from", "to", "rate"], row]), ".xlsx", down="b")


def test_two_sheets_of_transitions(load):
    with pytest.raises(mr.ModelError, match="'Old', 'New' all hold transitions"):
        load(workbook(Old=TRANSITIONS, New=TRANSITIONS), ".xlsx", down=0)


def test_parameters_in_two_units_are_refused(load):
    text = "from,to,rate\na,b,x\nb,a,y\n\nparameter,value,unit\nx,1,1/yr\ny,2,1/h\n"
    with pytest.raises(mr.ModelError, match="row 7: there are 'years', 'hours'"):
        load(text, down="b")
