"""Generated requests get no 5xx, and every reply fits the OpenAPI document."""

import os

import pytest

from tests.support.objectives import FENCES, decay, fenced
from tests.support.processes import Server

CHECKS = (
    "not_a_server_error,status_code_conformance,"
    "content_type_conformance,response_schema_conformance"
)


@pytest.mark.timeout(900)  # Thousands of requests, which take minutes on a busy machine.
def test_generated_requests(machine, db):
    server = Server(machine, db)
    study = server.admin.study(max_trials=5000, lipschitz=30, **FENCES)
    study.evaluate(fenced, 60)
    # The list of studies must fit the document too: with arrays, a fit, and nothing feasible.
    fit = server.admin.study(
        parameters=[{"name": "p", "low": 0.1, "high": 3, "size": 2}],
        constraints=[{"name": "c", "low": 1, "size": 2, "tolerance": 0.1}],
    )
    fit.evaluate(lambda x: decay(x) | {"constraints": [0, 1]}, 3)
    lease = study.ask()[0]["lease"]
    # Real ids take the requests past the 404s. Deleting the study, and waiting, would spoil that.
    machine.write(
        "schemathesis.toml",
        f"""
        [parameters]
        "path.study_id" = "{study.id}"
        "path.lease" = "{lease}"
        [[operations]]
        include-name = "DELETE /v1/studies/{{study_id}}"
        parameters = {{ "path.study_id" = "{server.admin.study().id}" }}
        """,
    )
    machine.write("hooks.py", HOOKS)
    examples = os.environ.get("TEST_EXAMPLES", "25")
    options = f"--checks {CHECKS} --seed 1 --phases coverage,fuzzing --max-examples {examples}"
    options += " --generation-database none --suppress-health-check all"
    command = ["schemathesis", "run", f"{server.url}/openapi.json", *options.split()]
    command += ["--header", f"Authorization: Bearer {server.token}"]
    process = machine.spawn(command, env={"SCHEMATHESIS_HOOKS": "hooks", "PYTHONPATH": "."})
    assert process.wait() == 0, process.log.read_text()[-6000:]
    assert "Traceback" not in server.log


HOOKS = """
import schemathesis

@schemathesis.hook
def before_call(context, case, kwargs):
    wait = case.body.get("wait") if isinstance(case.body, dict) else None
    if type(wait) in (int, float) and 0.01 < wait <= 60:
        case.body["wait"] = 0.01
"""
