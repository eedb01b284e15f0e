"""lipgrad as users get it: a wheel, a git URL, and the container files."""

import json
import re
import shlex
import shutil
import site
import subprocess
import sys
import venv
from datetime import datetime

import pytest
import yaml

from tests.support import tools
from tests.support.processes import ROOT, Api
from tests.support.waiting import until

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
SECRETS = {"POSTGRES_PASSWORD": "p@ss/word", "LIPGRAD_ADMIN_TOKEN": "the-admin-token"}


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def build_context(folder):
    """What .dockerignore lets into the image's build."""
    for name in re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        if (ROOT / name).is_dir():
            shutil.copytree(
                ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copy(ROOT / name, folder)


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_the_demo_runs_when_installed_outside_the_checkout(machine, way):
    """Dependencies are borrowed from this environment, so that no network is needed."""
    source, place = machine.folder / "source", machine.folder / "env"
    source.mkdir()
    build_context(source)
    if way == "wheel":
        call(sys.executable, "-m", "build", "--wheel", "--no-isolation", source)
        [package] = (source / "dist").iterdir()
    else:
        git = [tools.program("git"), "-C", source, "-c", "user.name=t", "-c", "user.email=t@t"]
        for step in ("init", "add .", "commit -m all"):
            call(*git, *step.split())
        package = f"git+{source.as_uri()}"
    venv.create(place)
    [packages] = place.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    call(place / "bin/python", "-m", "pip", "install", *options, package)
    shutil.rmtree(source)

    installed = {path.parent.name for path in packages.glob("*/__init__.py")}
    assert installed == {
        f"lipgrad{part}" for part in ("", "_cli", "_client", "_migrations", "_service")
    }
    demo = machine.spawn([place / "bin/lipgrad", "demo", "--keep"], {"PYTHONPATH": ""})
    [(url, token)] = until(
        lambda: re.findall(r"Open (\S+) .* (\S+)\n", demo.log.read_text()), seconds=200
    )
    api = Api(url, token)
    study, alone = api.items("/v1/studies")
    assert alone["counts"]["completed"] < study["counts"]["completed"] == 600
    assert study["best"]["feasible"]
    assert study["best"]["f"] < 0.2
    trials = api.items(f"/v1/studies/{study['id']}/trials")
    close = 1.01 * study["best"]["f"]
    near = [trial["finished_at"] for trial in trials if trial["feasible"] and trial["f"] <= close]
    wait = min(map(datetime.fromisoformat, near)) - datetime.fromisoformat(trials[0]["started_at"])
    assert re.search(rf"\n3 +600 +\S+ +{wait.total_seconds():.1f} s", demo.log.read_text())
    assert api.send("GET", "/assets/app.js").status_code == 200
    demo.terminate()
    assert demo.wait() == 0


def compose(machine, secrets):
    command = [tools.program("docker-compose"), "--file", ROOT / "docker-compose.yml"]
    command += ["--env-file", machine.write("none.env", ""), "config", "--quiet"]
    process = machine.spawn(command, secrets)
    return process.wait(), process.log.read_text()


def test_the_compose_file_is_valid_and_has_no_default_secret(machine):
    assert compose(machine, SECRETS) == (0, "")
    for name in SECRETS:
        status, complaint = compose(machine, SECRETS | {name: ""})
        assert status != 0
        assert f"set {name} in .env" in complaint


def test_the_commands_of_the_compose_file_work_natively(machine, postgres):
    """Only the addresses differ: everything is on loopback."""
    image = (ROOT / "Dockerfile").read_text()
    entry, default = (
        json.loads(re.search(f"{key} (.*)", image)[1]) for key in ("ENTRYPOINT", "CMD")
    )
    settings = dict(word.split("=") for word in shlex.split(re.search("ENV (.*)", image)[1])[1:])
    db = postgres.url.set(database=postgres.new_database().rpartition("/")[2])
    given = {
        "LIPGRAD_DB": db._replace(password=None).render_as_string(),
        "PGPASSWORD": db.password or "",
        "LIPGRAD_ADMIN_TOKEN": SECRETS["LIPGRAD_ADMIN_TOKEN"],
    }
    assert given.keys() == COMPOSE["service"]["environment"].keys()
    local = {"LIPGRAD_HOST": "127.0.0.1", "LIPGRAD_PORT": "0"}
    service = machine.spawn(entry + default, settings | given | local)
    [url] = until(lambda: re.findall(r"Serving at (\S+): ", service.log.read_text()))
    _, *health = COMPOSE["service"]["healthcheck"]["test"]
    health = [word.replace("http://127.0.0.1:8470", url) for word in health]
    assert machine.spawn(health, {"no_proxy": "*"}).wait() == 0

    machine.use(Api(url, given["LIPGRAD_ADMIN_TOKEN"]))
    token = machine.json("token", "create", "--role", "worker", "--queue", "coating")["token"]
    machine.run("study", "create", ROOT / "examples/coating.toml")
    worker = machine.spawn(entry + COMPOSE["worker"]["command"], {"LIPGRAD_TOKEN": token})
    assert machine.json("study", "watch", "coating")["best"]["f"] < 0.2
    for process in (worker, service):
        process.terminate()
    assert (worker.wait(), service.wait()) == (143, 0)
