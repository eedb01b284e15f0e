"""Study files and earlier results, as people save them."""

import pytest

from lipgrad.problem.statement import Problem
from lipgrad_client import LipgradError
from lipgrad_client.files import earlier_results, study_file

PARAMETERS = [{"name": "Größe", "low": 0, "high": 2000}, {"name": "b", "low": -5, "high": 5}]
CLEAN = "Größe,b,f,df/dGröße,df/db\n1.5,-2,0.25,1e-3,4\n1200.5,0.5,7,0,-1\n"
TRIALS = [
    {"x": (1.5, -2), "f": 0.25, "gradient": (1e-3, 4)},
    {"x": (1200.5, 0.5), "f": 7, "gradient": (0, -1)},
]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def imported(tmp_path, data, **options):
    (tmp_path / "old.csv").write_bytes(data.encode() if isinstance(data, str) else data)
    return earlier_results.read(tmp_path / "old.csv", Problem(PARAMETERS), **options)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        *(
            CLEAN.encode(encoding)
            for encoding in ("utf-8-sig", "utf-16", "cp1252", "mac_roman", "cp850")
        ),
        CLEAN.replace(",", "\t").replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", " , "),
        CLEAN.upper(),
        EUROPEAN,
        "sep=;\n" + EUROPEAN.replace("1200,5", "1.200,5"),
        CLEAN.replace("1200.5", '"1,200.5"').replace("-2", "\N{MINUS SIGN}2"),
        "Runs of March,,,,\n\n" + CLEAN.replace("\n", "\n,,,,\n"),
        CLEAN + CLEAN,
        CLEAN.replace("db\n", "db,note\n")
        .replace("4\n", '4,"two\nlines"\n')
        .replace("-1\n", '-1,5" pipe'),
    ],
)
def test_an_ordinary_variant_reads_like_the_clean_file(tmp_path, data):
    assert imported(tmp_path, data).trials == TRIALS


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (CLEAN.replace("0.5,7", "9,7"), r"line 3: b = 9.0 is outside \[-5.0, 5.0\]"),
        (CLEAN.replace("0.25", "high"), "line 2, column f: 'high' is not a number"),
        (CLEAN.replace("0.25", "0,25"), "line 2 has 6 cells"),
        (CLEAN.replace(",b,", ",c,"), "no header row has the columns 'b'"),
        (CLEAN + "1.5,-2,9,0,0\n", "line 4: line 2 has the same point with another f"),
        ("Größe;b;f\n1,200;1;1\n", "'1,200' is ambiguous"),
        ("Größe;b;f\n1,5;1;2.5\n", "has a decimal comma, but '2.5'"),
        ("Größe;b;f\n1.200;1;1\n", "'1.200' is ambiguous"),
        ("", "the file is empty"),
        ('Größe,b,f,note\n1,2,3,"5 inch\n0,1,4,ok\n', 'line 2: .*" that is never closed'),
        ('Größe,b,f,note\n1,2,3,"5 inch\n0,1,4,"6 inch\n0,2,5,ok', "line 2: .* never closed"),
        ('Größe,b,f\n1,2,3\n0,1,"4,5', "line 3: .* never closed"),
        ('Größe,b,f,"note\n1,2,3,"ok"\n0,1,4,ok\n', "line 1: .* never closed"),
        ('"Runs of March\n' + CLEAN, "line 1 has .* never closed"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, data, cause):
    with pytest.raises(LipgradError, match=cause):
        imported(tmp_path, data)


def test_spacings_are_not_taken_for_a_gradient(tmp_path):
    found = imported(tmp_path, "Größe,b,dGröße,db,f\n1,1,0.01,0.01,3\n")
    assert found.trials[0]["gradient"] is None
    assert "did not use the columns dGröße, db" in found.notes


def test_what_is_left_out_is_said(tmp_path):
    found = imported(
        tmp_path,
        "Größe;b;drag;note\n1,200;1;2;x\n2;2;;y\n3;2;#DIV/0!;z\n",
        value_column="drag",
        decimal=",",
    )
    assert found.trials == [{"x": (1.2, 1), "f": 2, "gradient": None}]
    assert [note.split()[0] for note in found.notes] == ["left", "found", "did"]


STUDY = {"name": "wing", "max_trials": 5, "parameters": [{"name": "ä", "low": 1, "high": 2}]}
TOML = 'max_trials = 5\n[[parameters]]\nname = "ä"\nlow = 1\nhigh = 2\n'


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("wing.toml", TOML.encode()),
        ("wing.toml", TOML.replace("\n", "\r\n").encode("utf-16")),
        ("wing.TOML", TOML.replace("max_trials", "Max-Trials").encode("utf-8-sig")),
        ("wing.toml", 'max_trials = 5\n[parameters]\n"ä" = [1, 2]\n'.encode()),
        (
            "wing.json",
            '{"max_trials": 5, // few\n"parameters": {"ä": {"low": 1, "high": 2},}}'.encode(),
        ),
    ],
)
def test_a_study_file(tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    assert study_file.read(tmp_path / name) == STUDY


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (TOML.encode("cp1252"), "line 3: the byte 0xE4 is not UTF-8"),
        (TOML.replace('"ä"', "“ä”").encode(), "use straight quotes"),
        (TOML.replace("= 1", "= 1,5").encode(), "decimal point"),
        (TOML.replace("= 1", "= .5").encode(), "a digit on each side"),
        ((TOML + "target = 0\n").encode(), "must stand above its first table"),
    ],
)
def test_a_faulty_study_file_names_its_cause(tmp_path, data, cause):
    (tmp_path / "wing.toml").write_bytes(data)
    with pytest.raises(LipgradError, match=cause):
        study_file.read(tmp_path / "wing.toml")


def study_with(tmp_path, lines):
    (tmp_path / "wing.toml").write_text(f"max_trials = 5\n{lines}\n", encoding="utf-8")
    return study_file.read(tmp_path / "wing.toml")


@pytest.mark.parametrize(
    ("lines", "name"),
    [
        ("[parameters]\nwing span = [1, 3]", "wing span"),
        ("[parameters]\nα = [1,3]", "α"),
        ("[parameters]\nwing.span = [1, 3]", "wing.span"),
        ("[parameters]\nwing.size = [1, 3]", "wing.size"),
        ("[parameters]\nwing.span = { low = 1, high = 3 }", "wing.span"),
        ("[parameters.wing span]\nlow = 1", "wing span"),
        ("[constraints]\nL/D = { low = 1.5 }", "L/D"),
        ("[[linear]]\ncoefficients = { a = 1, wing span = 1 }", "wing span"),
        ("[[linear]]\ncoefficients = { wing.span = 1 }", "wing.span"),
    ],
)
def test_a_name_that_needs_quotes_is_told_so(tmp_path, lines, name):
    with pytest.raises(LipgradError, match=f'Put the name in quotes, as in "{name}"'):
        study_with(tmp_path, lines)


@pytest.mark.parametrize(
    "last",
    [
        "x0 = [1, 2]",
        "x0 = [2, 1]",
        "x0 = [[1, 2], [2, 1]]",
        "x0 = { a = 1, b = 2 }",
        "[constraints]\nx0 = [1, 2]",
        'corner = ["low", "high"]',
        "context = { mach = 0.8 }\nc = [0, 1]",
    ],
)
def test_a_studys_key_below_a_table_is_not_read_as_its_entry(tmp_path, last):
    with pytest.raises(LipgradError, match=r"stands below .* must stand above its first table"):
        study_with(tmp_path, f"[parameters]\na = [0, 3]\nb = [0, 3]\n{last}")


@pytest.mark.parametrize(
    "lines",
    [
        "x0 = [0, 1]\nx1 = [0, 1]\nx2 = [0, 1]",
        "x0 = [400, 700]\nheight = [0, 1]\nwidth = [1, 9]",
        "x0 = { low = 0, high = 1 }\na = [0, 1]\nb.low = 0\nb.high = 1",
    ],
)
def test_a_parameter_may_be_named_x0(tmp_path, lines):
    parameters = study_with(tmp_path, f"[parameters]\n{lines}")["parameters"]
    assert (parameters[0]["name"], len(parameters)) == ("x0", 3)


def test_one_start_needs_no_list_around_it(tmp_path):
    assert study_with(tmp_path, "x0 = [1, 2]")["x0"] == [[1, 2]]
