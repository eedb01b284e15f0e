"""Sorting and filtering the list of trials."""

import random

import pytest

from lipgrad_service.api.selecting import INFO_SLICE, SLICE
from tests.support.objectives import FENCES, fenced

KEYS = {
    "id": lambda trial: trial["id"],
    "f": lambda trial: trial["f"],
    "x.b": lambda trial: trial["x"][1],
    "constraint.radius": lambda trial: (trial["constraints"] or {}).get("radius"),
    "info.a.b": lambda trial: (trial["info"] or {}).get("a.b"),
}


def paged(study, limit, **query):
    ids, after = [], 0
    while after is not None:
        page = study.api.get(f"{study.path}/trials", limit=limit, after=after, **query)
        ids, after = ids + [trial["id"] for trial in page["items"]], page["next"]
    return ids


def test_every_order_and_filter_pages_through_the_right_trials(api):
    known = [{"x": [0.1, 0.2], **fenced([0.1, 0.2]), "info": {"a.b": 1.5}}]
    study = api.study(known=known, **FENCES)
    study.evaluate(lambda x: fenced(x) | {"info": {"a.b": round(x[0])} if x[1] > 0 else None}, 25)
    api.on(study.ask(worker="node 7")[0], "fail", {"retry": False})
    study.ask(worker="node 7")
    trials = study.trials()
    for sort, key in KEYS.items():
        held = sorted((key(trial), trial["id"]) for trial in trials if key(trial) is not None)
        ids, lacking = [i for _, i in held], [t["id"] for t in trials if key(t) is None]
        assert paged(study, 4, sort=sort, order="ascending") == ids + lacking
        assert paged(study, 9, sort=sort, order="descending") == ids[::-1] + lacking[::-1]
    filters = [{"feasible": True}, {"feasible": False}, {"source": "known"}, {"worker": "node 7"}]
    for wanted in [*filters, {"worker": "node 7", "state": "failed"}]:
        ids = [trial["id"] for trial in trials if wanted.items() <= trial.items()]
        assert 0 < len(ids) < len(trials)
        assert paged(study, 3, order="newest", **wanted) == ids[::-1]
    api.post(f"{study.path}/retract", {"trials": [1, 5]})
    assert paged(study, 1, excluded=True) == [1, 5]
    assert paged(study, 20, excluded=False) == [t["id"] for t in trials if t["id"] not in (1, 5)]


def test_a_study_of_several_slices(user):
    count, draw = SLICE + INFO_SLICE, random.Random(1).random
    study = user.study(method="paper", max_trials=count)
    given = [{"x": [draw(), draw()], "f": (f := draw()), "info": {"g": -f}} for _ in range(count)]
    for start in range(0, count, 1000):
        user.post(f"{study.path}/trials", {"trials": given[start : start + 1000]})
    ids = sorted(range(1, count + 1), key=lambda i: given[i - 1]["f"])

    def page(**query):
        return [t["id"] for t in user.get(f"{study.path}/trials", limit=250, **query)["items"]]

    assert page(sort="f", after=ids[9]) == ids[10:260]
    assert page(sort="info.g", order="descending") == ids[:250]
    assert page(feasible=True, after=SLICE - 5) == list(range(SLICE - 4, SLICE + 246))
    assert page(feasible=True, order="newest", after=SLICE + 5)[::249] == [SLICE + 4, SLICE - 245]


@pytest.mark.parametrize(
    "query", [{"sort": "x.c"}, {"sort": "info"}, {"sort": "state"}, {"after": 7, "sort": "f"}]
)
def test_what_the_study_does_not_have_is_refused_by_name(user, query):
    refusal = user.call("GET", f"{user.study().path}/trials", params=query, status=422)
    assert refusal["errors"][0]["field"] == next(iter(query))
