"""Tables that other programs write: every cell is read under its own heading, or not at all."""

import json
import math

import numpy as np
import optuna
import pytest

from lipgrad.problem.statement import Problem
from lipgrad_client import LipgradError
from lipgrad_client.files import earlier_results

PROBLEM = Problem({"a": (0, math.pi), "b": (0, 9.99)})


@pytest.fixture
def read(tmp_path):
    def read(text, problem=PROBLEM):
        (tmp_path / "old.txt").write_text(text)
        return earlier_results.read(tmp_path / "old.txt", problem)

    return read


def results(found):
    return [(*trial["x"], trial["f"]) for trial in found.trials]


@pytest.mark.parametrize("comments", ["# ", "#", "% ", "", "## "])
@pytest.mark.parametrize("delimiter", [" ", "\t", ","])
def test_what_savetxt_writes(tmp_path, read, comments, delimiter):
    header = delimiter.join(["a", "b", "f", "seconds"])
    options = {"comments": comments, "delimiter": delimiter, "header": header}
    np.savetxt(tmp_path / "saved", [[1, 2, 3, 40]], **options)
    assert results(read((tmp_path / "saved").read_text())) == [(1, 2, 3)]


@pytest.mark.parametrize(
    "text",
    [
        "Run No a b f\n7 1 2 3\n",
        "Run No. a b f time (s)\n7 1 2 3 40\n",
        "Wall time  a  b  f  seconds\n7  1  2  3  40\n",
        '"Wall time" a b f seconds\n7 1 2 3 40 \n',
        "# a b f\n1\t2\t3\n",
        "#,a,b,f\n7,1,2,3\n",
        "run,a,b,f\n#7,1,2,3\n",
        "# a b f\n1 2 3\n# the solver was changed after this run\n# a b f\n",
        "a,b,f,note\n1,2,3\n",
        "a,b,f,state\n1,2,3,Completed.\n2,2,,complete\n",
        '{ "params": {"b": 2, "a": 1}, "f": 3}\n',
    ],
)
def test_cells_stay_under_their_headings(read, text):
    assert results(read(text)) == [(1, 2, 3)]


@pytest.mark.parametrize(
    "text",
    [
        "Wall time a b f seconds\n7 1 2 3 40\n",
        "# a b f\n1 2 3 40\n",
        "a b f seconds\n1 2 3 40\n2 3 50\n",
        "run,a,b,f,seconds\n1,2,3,40\n",
        "a,b,f,seconds\n1,2,3,40\n2,2,3.1",
    ],
)
def test_a_row_of_another_length_is_refused(read, text):
    with pytest.raises(LipgradError, match=r"line \d has \d cells, but the header has \d"):
        read(text)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("run,a,b,f\n1,1,2,3\n#2,2,2,9\n", "left out 1 row of comments, from line 3"),
        ("a,b,f,status\n1,2,3,ok\n2,2,9,Failed\n", "left out 1 row whose state is Failed"),
        ("a,b,f,status\n1,2,3,7\n", "took every row, whatever its state (7)"),
        ("a,b,f\n1,2,3\n1,2,3\n", "1 row repeating a point"),
        ("a,b,f\n1,2,3\n,99,\n", "left out 1 row without a finite f"),
        ("a,b,,f\n1,2,8,3\n", "did not use the columns number 3"),
        ("a,b,f,g_a,g_b\n1,2,3,,5\n", "no gradient for 1 row"),
        ('{"x": [1, 2], "f": 3, "grad": [4, 5]}', "did not use the keys grad"),
    ],
)
def test_nothing_is_dropped_without_a_note(read, text, note):
    found = read(text)
    assert results(found) == [(1, 2, 3)]
    assert note in "\n".join(found.notes)


def test_a_repeated_row_adds_its_gradient(read):
    assert read("a,b,f,g_a,g_b\n1,2,3,,\n1,2,3,4,5\n").trials[0]["gradient"] == (4, 5)


def test_optunas_table_gives_its_complete_trials(read):
    def objective(trial):
        a, number = trial.suggest_float("a", 0, 3), trial.suggest_float("number", 0, 9)
        trial.set_user_attr("lift", 2 * a)
        if trial.number == 1:
            trial.report(-100, step=0)
            raise optuna.TrialPruned
        return math.nan if trial.number == 2 else a + number

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(objective, n_trials=4)
    study.ask()
    problem = Problem({"a": (0, 3), "number": (0, 9)}, [{"name": "lift", "low": 0}])
    found = read(study.trials_dataframe().to_csv(), problem)
    complete = [study.trials[0], study.trials[3]]
    assert results(found) == [(t.params["a"], t.params["number"], t.value) for t in complete]
    assert found.trials[0]["constraints"] == (2 * complete[0].params["a"],)
    assert "left out 1 row whose state is PRUNED, from line 3" in found.notes


@pytest.mark.parametrize("cell", ["3.141592654", "3.1416", "3.142", "0.31416D+01", "3.1415927"])
def test_a_value_within_its_printed_digits_of_a_bound_is_the_bound(read, cell):
    found = read(f"a,b,f\n{cell},2,3\n")
    assert results(found) == [(math.pi, 2, 3)]
    assert "put 1 row on a bound" in found.notes[0]


@pytest.mark.parametrize("row", ["3.15,2", "3.14160,2", "3.2,2", "1,10", "-0.001,2"])
def test_a_value_further_out_is_refused(read, row):
    with pytest.raises(LipgradError, match="is outside"):
        read(f"a,b,f\n{row},3\n")


@pytest.mark.parametrize("name", ["out.csv", "out.jsonl"])
def test_an_export_imports_whatever_its_names(machine, user, name):
    names = ["a ", "a", " b", "state", "f"]
    parameters = [{"name": name, "low": 0, "high": 9} for name in names]
    known = {"x": [1, 2, 3, 4, 5], "f": 6, "gradient": [7, 8, 9, 10, 11]}
    old = user.study(parameters=parameters, known=[known], x0=[[0] * 5])
    user.client().study(old.id).export(machine.folder / name)
    new = user.study(parameters=parameters)
    notes = json.loads(machine.run("study", "import", new.id, name, "--json").stdout)["notes"]
    assert [{key: trial[key] for key in known} for trial in new.trials()] == [known]
    assert notes[0].startswith("left out 1 row whose state is pending")
    assert not any("did not use the keys" in note for note in notes)
