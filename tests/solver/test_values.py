"""What objectives return."""

import math

import numpy as np
import pandas
import pytest

from lipgrad import Parameter
from lipgrad.calling.outputs import ReturnError, read_return
from lipgrad.problem.statement import Problem

PROBLEM = Problem([Parameter("a", 0, 1), Parameter("b", 0, 1)])


@pytest.mark.parametrize(
    "gradient",
    [
        None,
        math.nan,
        np.array([np.inf]),
        [None, None],
        (1, None),
        {"a": 1, "b": None},
        [1, math.nan],
        np.ma.log([-1, 2]),
        np.ma.masked,
    ],
)
def test_a_value_stands_when_its_gradient_fails(gradient):
    assert read_return((1.5, gradient), PROBLEM).result[:2] == (1.5, None)


@pytest.mark.parametrize("gradient", [2.0, [], [1, 2, math.nan]])
def test_a_gradient_of_another_length_is_a_fault(gradient):
    with pytest.raises(ReturnError, match="but there are 2 parameters"):
        read_return((1.5, gradient), PROBLEM)


def test_a_masked_value_is_no_value():
    assert math.isnan(read_return(np.ma.masked_invalid([math.nan]).mean(), PROBLEM).result.f)


def test_a_series_is_read_by_its_labels_if_they_are_the_names():
    assert read_return((0, pandas.Series({"b": 2, "a": 1})), PROBLEM).result.gradient == (1, 2)
    assert read_return((0, pandas.Series([2, 1])), PROBLEM).result.gradient == (2, 1)
