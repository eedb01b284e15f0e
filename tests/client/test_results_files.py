"""Results as real simulators spell them."""

import json
import math

import pytest

from lipgrad import Parameter
from lipgrad.problem.statement import Problem
from lipgrad_client.errors import EvaluationFailed
from lipgrad_client.files import parameters_file, results_file
from lipgrad_client.files.parameters_file import Request
from lipgrad_client.models import LeasedTrial

LAYOUTS = {
    "plain": "{f}\n{g1} {g2}\n",
    "dakota": "{f} obj_fn\n[ {g1} {g2} ]\n",
    "json": '{{"f": {f},\n"gradient": [{g1}, {g2}]}}\n',
}
every_format = pytest.mark.parametrize("format", LAYOUTS)


def request(*names):
    return Request(Problem([Parameter(name, 0, 1) for name in names]))


def read(format, data):
    found = results_file.read(
        format, data.encode() if isinstance(data, str) else data, request("a", "b")
    ).result
    return found.f, found.gradient


def spelt(format, f="1.0625", g1="0.5", g2="-2"):
    return LAYOUTS[format].format(f=f, g1=g1, g2=g2)


def test_integers_in_info_keep_every_digit():
    text = b'{"f": -0, "gradient": [1, 2], "seed": 1798134220123456789, "info": {"job": +0471}}'
    found = results_file.read("json", text, request("a", "b")).result
    assert json.dumps(found.info, sort_keys=True) == '{"job": 471, "seed": 1798134220123456789}'
    assert repr((found.f, found.gradient)) == "(-0.0, (1.0, 2.0))"


@every_format
@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.5D-03", 0.0015),
        ("1.5d-3", 0.0015),
        ("1.0614-238", 1.0614e-238),
        ("-.5+100", -0.5e100),
        ("+3.", 3),
    ],
)
def test_fortran_numbers(format, text, value):
    assert read(format, spelt(format, text, text)) == (value, (value, -2))


@every_format
@pytest.mark.parametrize("field", ["f", "g2"])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("******", "Fortran field overflow"),
        ("1_0", "'1_0' is not a number"),
        ("0x10", "not a number"),
    ],
)
def test_what_is_not_a_number_says_so(format, field, text, cause):
    with pytest.raises(EvaluationFailed, match=cause):
        read(format, spelt(format, **{field: text}))


@every_format
@pytest.mark.parametrize("text", ["NaN", "Inf", "-Infinity", "+inf", "-nan(ind)"])
def test_a_value_that_is_not_finite_fails_and_a_gradient_goes_missing(format, text):
    assert not math.isfinite(read(format, spelt(format, f=text))[0])
    assert read(format, spelt(format, g1=text)) == (1.0625, None)


@pytest.mark.parametrize(
    ("format", "text"),
    [
        ("plain", "1.5"),
        ("dakota", "1.5 f"),
        ("json", '{"f": 1.5, "df": 3}'),
        ("plain", "1.5 NaN"),
        ("dakota", "1.5 f [ NaN ]"),
        ("json", '{"f": 1.5, "gradient": NaN}'),
        ("json", '{"f": 1.5, "gradient": [null]}'),
    ],
)
def test_a_value_alone_is_kept(format, text):
    assert read(format, text) == (1.5, None)


@pytest.mark.parametrize(
    ("format", "text", "counts"),
    [
        ("plain", "1 2", "expected 3 numbers .* found 2"),
        ("plain", "1 2 3 4", "expected 3 numbers .* found 4"),
        ("plain", "", "expected 3 numbers .* found 0"),
        ("dakota", "1 [2]", "expected 2 numbers .* found 1"),
        ("dakota", "1 [2 3 4]", "expected 2 numbers .* found 3"),
        ("json", '{"f": 1, "gradient": [2, 3, 4]}', "3 values, but there are 2"),
    ],
)
def test_a_wrong_count_gives_both_counts(format, text, counts):
    with pytest.raises(EvaluationFailed, match=counts):
        read(format, text)


@every_format
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_marks_encodings_line_endings_and_comments_change_nothing(format, encoding):
    text = "# Größe: 12 µm\n\n" + spelt(format).replace("\n", "  # 7\n\n")
    assert read(format, text.replace("\n", "\r\n").encode(encoding)) == (1.0625, (0.5, -2))


@pytest.mark.parametrize(
    ("format", "text"),
    [
        ("plain", "1,5 2 3"),
        ("plain", "1,5\n2,0;3,0"),
        ("plain", "1.5,2,3"),
        ("plain", "1.5, 2, 3"),
        ("dakota", "1,5 f\n[2,0 3]"),
        ("dakota", "1.5\n[2\n3]"),
        ("dakota", "1.5[2,3]"),
        ("json", '{"F": "1.5", "gradient": {"b": 3, "a": 2},}'),
    ],
)
def test_a_comma_is_read_where_the_count_leaves_no_doubt(format, text):
    assert read(format, text) == (1.5, (2, 3))


@pytest.mark.parametrize("key", ["grad", "jacobian", "g", "df", "derivatives", "sensitivities"])
def test_a_gradient_under_another_key_is_not_dropped(key):
    with pytest.raises(EvaluationFailed, match=f"'{key}'; did you mean 'gradient'"):
        read("json", f'{{"f": 1, "{key}": [2, 3]}}')


def test_a_comma_that_could_be_either_is_named_as_ambiguous():
    with pytest.raises(EvaluationFailed, match="ambiguous"):
        results_file.read("plain", b"1,5", request("a"))
    with pytest.raises(EvaluationFailed, match="ambiguous"):
        read("plain", "1,500 2 3")


@pytest.mark.parametrize(
    ("format", "text"),
    [("dakota", "FAIL: mesh"), ("plain", " failed: mesh"), ("json", '{"error": "mesh"}')],
)
def test_a_simulator_can_report_a_failure(format, text):
    with pytest.raises(EvaluationFailed, match=r"the simulator reported: .*mesh"):
        read(format, text)


def test_the_dakota_parameters_file():
    trial = LeasedTrial("s", 7, "", [0.25, -1.0], {"x1": 0.25, "x2": -1.0}, None, 60)
    assert [
        line.lstrip()
        for line in parameters_file.render("dakota", trial, request("x1", "x2")).splitlines()
    ] == [
        *("2 variables", "2.5000000000000000e-01 x1", "-1.0000000000000000e+00 x2"),
        *("1 functions", "3 ASV_1:obj_fn", "2 derivative_variables", "1 DVV_1:x1", "2 DVV_2:x2"),
        *("0 analysis_components", "7 eval_id", "0 metadata"),
    ]


def test_single_values_may_come_in_lists_as_from_r():
    assert read("json", '{"f": [4.0], "gradient": {"b": [2], "a": [1]}}') == (4, (1, 2))
    with pytest.raises(EvaluationFailed, match=r"reported: it folds$") as failure:
        read("json", '{"error": ["it folds"], "retry": [false]}')
    assert not failure.value.retry
