"""The `lipgrad` command as real processes."""

import itertools
import json
import os
import re
import subprocess
import sys
import uuid
from pathlib import Path

import httpx

from lipgrad_client import Client
from tests.support.waiting import until

ROOT = Path(__file__).parents[2]
LIPGRAD = [sys.executable, "-m", "lipgrad_cli"]
# Importing readline, as pytest does, sets COLUMNS and LINES for every child process.
NOT_INHERITED = ("LIPGRAD_", "XDG_", "COLUMNS", "LINES")
SQUARE = [{"name": "a", "low": -2.0, "high": 3.0}, {"name": "b", "low": -1.0, "high": 2.0}]


class Machine:
    """A folder with its own home, which ends the processes that were started in it."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.env = {k: v for k, v in os.environ.items() if not k.startswith(NOT_INHERITED)}
        self.env |= {"HOME": str(folder), "PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"}
        self.env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{self.env['PATH']}"
        self.env["LIPGRAD_SPOOL"] = str(self.folder / "spool")
        self._numbers, self._processes = itertools.count(), []

    def use(self, api):
        self.env |= {"LIPGRAD_URL": api.url, "LIPGRAD_TOKEN": api.token}

    def write(self, name, text, executable=False):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        if executable:
            path.chmod(0o755)
        return path

    def spawn(self, command, env=None, **options):
        """The process's `log` has both of its outputs."""
        log = self.folder / f"process-{next(self._numbers)}.log"
        with log.open("wb") as file:
            streams = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
            process = subprocess.Popen(
                list(map(str, command)),
                cwd=self.folder,
                env=self.env | (env or {}),
                **streams,
                **options,
            )
        process.log = log
        self._processes.append(process)
        return process

    def start(self, *arguments, **options):
        return self.spawn([*LIPGRAD, *arguments], **options)

    def run(self, *arguments, status=0, env=None):
        done = subprocess.run(
            [*LIPGRAD, *map(str, arguments)],
            cwd=self.folder,
            env=self.env | (env or {}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done

    def json(self, *arguments):
        return json.loads(self.run(*arguments, "--json").stdout)

    def error(self, *arguments, status=1, **options):
        """The one line with which a command fails."""
        errors = self.run(*arguments, status=status, **options).stderr
        assert "Traceback" not in errors
        assert errors.splitlines()[-1].startswith("lipgrad: ")
        return errors.splitlines()[-1]

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()


class Api:
    """Plain HTTP with one token."""

    def __init__(self, url, token, user="admin"):
        self.url, self.token, self.user = url, token, user
        headers = {"Authorization": f"Bearer {token}"}
        # A pool that closes idle connections races with the threads that share it.
        limits = httpx.Limits(max_keepalive_connections=None, keepalive_expiry=60)
        self.http = httpx.Client(
            base_url=url, headers=headers, timeout=90, limits=limits, trust_env=False, verify=False
        )

    def send(self, method, path, body=None, **options):
        content = body if body is None or isinstance(body, bytes) else json.dumps(body)
        return self.http.request(method, path, content=content, **options)

    def call(self, method, path, body=None, status=None, **options):
        reply = self.send(method, path, body, **options)
        assert reply.status_code == status if status else reply.is_success, reply.text
        return reply.json() if reply.content else None

    def get(self, path, **query):
        return self.call("GET", path, params=query)

    def post(self, path, body=None, **options):
        return self.call("POST", path, body, **options)

    def items(self, path, **query):
        page = self.get(path, limit=1000, **query)
        found = page["items"]
        while page["next"] is not None:
            page = self.get(path, limit=1000, after=page["next"], **query)
            found += page["items"]
        return found

    def study(self, **options):
        body = {"name": uuid.uuid4().hex, "parameters": SQUARE, "max_trials": 50} | options
        return RemoteStudy(self, self.post("/v1/studies", body, status=201))

    def on(self, trial, action, body=None, **options):
        return self.post(f"/v1/leases/{trial['lease']}/{action}", body, **options)

    def new_user(self, **settings):
        name = self.post("/v1/users", {"name": uuid.uuid4().hex[:8], **settings})["name"]
        return self.issue("user", user=name)

    def issue(self, role, **scope):
        issued = self.post("/v1/tokens", {"role": role, **scope}, status=201)
        api = Api(self.url, issued["token"], issued["user"])
        api.token_id = issued["id"]
        return api

    def client(self, **options):
        return Client(self.url, self.token, **options)


class RemoteStudy:
    def __init__(self, api, described):
        self.api, self.id, self.name = api, described["id"], described["name"]
        self.path = f"/v1/studies/{self.id}"

    def through(self, api):
        return RemoteStudy(api, vars(self))

    def status(self):
        return self.api.get(self.path)

    def change(self, status=200, **changes):
        return self.api.call("PATCH", self.path, changes, status=status)

    def ask(self, count=1, **body):
        return self.api.post(f"{self.path}/ask", {"count": count, **body})["trials"]

    def retract(self, status=200, **body):
        return self.api.post(f"{self.path}/retract", body, status=status)

    def revisions(self):
        return self.api.items(f"{self.path}/revisions")

    def trials(self, **query):
        return self.api.items(f"{self.path}/trials", **query)

    def boxes(self):
        return self.api.items(f"{self.path}/partition")

    def evaluate(self, objective, trials=10**9, batch=1):
        """Work through so many trials, and return their points."""
        points, results = [], []
        while leased := self.ask(min(batch, trials - len(points)), results=results):
            points += [trial["x"] for trial in leased]
            results = [{"lease": trial["lease"], **result(objective, trial)} for trial in leased]
        return points


def result(objective, trial):
    if isinstance(returned := objective(trial["x"]), dict):
        return returned
    f, gradient = returned
    return {"f": float(f), "gradient": list(map(float, gradient))}


class Server:
    """It keeps its port and its admin token when it is started again."""

    def __init__(self, machine, db, *arguments, wait=True, token=None, **settings):
        self.machine, self.db, self._arguments = machine, str(db), arguments
        self.token, self.port = token or uuid.uuid4().hex, 0
        self._env = {f"LIPGRAD_{name.upper()}": str(value) for name, value in settings.items()}
        self.start(wait)

    def start(self, wait=True):
        env = self._env | {"LIPGRAD_ADMIN_TOKEN": self.token}
        command = ["serve", "--db", self.db, "--port", self.port, *self._arguments]
        self.process = self.machine.start(*command, env=env)
        if wait:
            self.wait()

    def wait(self):
        def announced():
            assert self.process.poll() is None, self.log
            return re.search(r"Serving at (\S+:(\d+)):", self.log)

        self.url, self.port = until(announced, "the server").groups()
        self.admin = Api(self.url, self.token)
        self.admin.get("/healthz")

    @property
    def log(self):
        return self.process.log.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        return self.process.wait()
