"""A result may carry its point, for a lease that a restore has lost."""


def forgotten(study, number=1):
    return {"lease": f"{study.id}-{number}-{number:016x}"}


def test_the_result_lands_on_its_point_once(api):
    study, worker = api.study(), api.issue("worker")
    [out] = study.ask()
    elsewhere, same = {"f": 4, "x": [0.25, 1], "info": 7}, {"f": 5, "x": out["x"]}
    assert worker.on(forgotten(study), "tell", elsewhere)["status"] == "accepted"
    results = [forgotten(study) | elsewhere, forgotten(study, 2) | same]
    reply = worker.post(f"{study.path}/ask", {"count": 0, "results": results, "worker": "w"})
    assert [receipt["status"] for receipt in reply["results"]] == ["duplicate", "accepted"]
    first, second = study.trials()
    assert (first["f"], first["worker"], len(second["leases"])) == (5, "w", 1)
    assert (second["x"], second["f"], second["info"]) == ([0.25, 1], 4, 7)


def test_a_refusal_adds_nothing(server, api):
    study, good = api.study(max_trials=1), {"f": 4, "x": [0.25, 1]}
    server.admin.new_user().on(forgotten(study), "tell", good, status=404)
    api.issue("worker", study=api.study().id).on(forgotten(study), "tell", good, status=404)
    api.issue("viewer").on(forgotten(study), "tell", good, status=404)
    api.on(forgotten(study), "tell", {"f": 4}, status=404)
    for fault in ({"x": [99, 1]}, {"gradient": [1]}, {"f": None}):
        api.on(forgotten(study), "tell", good | fault, status=422)
    assert study.trials() == []
    [out] = study.ask()
    assert "not the point" in api.on(out, "tell", good, status=422)["detail"]
    assert "raise it first" in api.on(forgotten(study), "tell", good, status=409)["detail"]
    assert api.on(out, "tell", {"f": 4, "x": out["params"]})["status"] == "accepted"
