"""Generated requests get no 5xx, and every reply fits the OpenAPI document."""

import os

from tests.support.objectives import ripples
from tests.support.processes import Server

CHECKS = (
    "not_a_server_error,status_code_conformance,"
    "content_type_conformance,response_schema_conformance"
)


def test_generated_requests(machine, db):
    server = Server(machine, db)
    study = server.admin.study(max_trials=5000, lipschitz=30)
    study.evaluate(ripples, 60)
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
