"""The columns of an export beyond f and its gradient."""

import csv
import io
import json

from lipgrad_service.api.results import INFO_PAGE
from tests.service.test_constraints import LIMITS, WHOLE, whole_of

RELEASED = "id,state,f,x.a,x.b,gradient.a,gradient.b"
RELEASED += ",source,attempts,worker,started_at,finished_at,error,info"


def table(api, study):
    text = api.send("GET", f"{study.path}/export").content.decode("utf-8-sig")
    header, *rows = csv.reader(io.StringIO(text, newline=""))
    assert header[:14] == RELEASED.split(",")
    assert {len(row) for row in rows} == {len(header)}
    return header[14:], [row[14:] for row in rows]


def test_constraints_follow_the_released_columns(api):
    study = api.study(constraints=LIMITS)
    first, second, _ = study.ask(3)
    api.on(first, "tell", WHOLE | {"info": {"drag": 0.25}})
    api.on(second, "tell", {"f": 1, "constraints": [0, 1, 2]})
    names = ["lift", "stress[0]", "stress[1]"]
    header, rows = table(api, study)
    assert header == [
        "feasible",
        *(f"constraint.{name}" for name in names),
        *(f"constraint_gradient.{name}.{parameter}" for name in names for parameter in "ab"),
        "info.drag",
    ]
    assert list(map(",".join, rows)) == [
        "true,0.5,0.30000000000000004,1.0,1.0,2.0,,,5e-324,1e+300,0.25",
        "false,0.0,1.0,2.0,,,,,,,",
        ",,,,,,,,,,",
    ]
    lines = api.send("GET", f"{study.path}/export?format=jsonl").text.splitlines()
    assert whole_of(json.loads(lines[0])) == WHOLE


def test_every_number_in_info_has_a_column_however_late_it_comes(api):
    known = [{"x": [n / 1000, 0], "f": n} for n in range(INFO_PAGE + 1)]
    known[-1]["info"] = {"cells": 10**20, "ok": True, "log": "=1", "deep": {"a": 1}}
    study = api.study(known=known, max_trials=1000, method="paper")
    api.on(study.ask()[0], "fail", {"info": {"superseded": 1}})
    api.on(study.ask()[0], "tell", {"f": 0, "info": {'=1,"\n@': -2.5, "\ud800": 0}})
    api.on(study.ask()[0], "fail", {"info": {"exit": 139}, "retry": False})
    api.on(study.ask()[0], "tell", {"f": 0, "info": [1]})
    header, rows = table(api, study)
    assert header == ["info.cells", 'info.=1,"\n@', "info.\\ud800", "info.exit"]
    assert list(map(",".join, rows[-5:])) == [",,,", f"{10**20},,,", ",-2.5,0,", ",,,139", ",,,"]
