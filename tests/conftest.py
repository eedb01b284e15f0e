import os
import signal
from contextlib import closing

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
pytest.register_assert_rewrite("tests.support")

from tests.support import tools  # noqa: E402
from tests.support.postgres import LocalPostgres, Postgres, binaries  # noqa: E402
from tests.support.processes import NOT_INHERITED, Machine, Server  # noqa: E402

DATABASES = ["sqlite", "postgres"]


def pytest_configure():
    """Under `nohup`, children would inherit an ignored SIGHUP. They do not inherit a handler."""
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        signal.signal(signal.SIGHUP, lambda *_: None)


@pytest.fixture(autouse=True)
def _own_home(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith(NOT_INHERITED)]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("LIPGRAD_SPOOL", str(tmp_path / "spool"))


@pytest.fixture(params=["hybrid", "paper"])
def method(request):
    return request.param


@pytest.fixture(scope="session")
def postgres():
    url = os.environ.get("TEST_POSTGRES_URL")
    if not url and not binaries():
        tools.missing("PostgreSQL (initdb, or TEST_POSTGRES_URL)")
    with closing(Postgres(url) if url else LocalPostgres()) as cluster:
        yield cluster


@pytest.fixture
def own_postgres():
    """One that the test may crash."""
    if not binaries():
        tools.missing("PostgreSQL's initdb")
    with closing(LocalPostgres()) as cluster:
        yield cluster


def _new_database(request, kind, folder):
    if kind == "sqlite":
        return str(folder / "test.db")
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture(params=DATABASES)
def db(request, tmp_path):
    """An empty database of each kind."""
    return _new_database(request, request.param, tmp_path)


@pytest.fixture
def machine(tmp_path):
    with closing(Machine(tmp_path)) as made:
        yield made


def _lasting_server(request, kind, tmp_path_factory):
    with closing(Machine(tmp_path_factory.mktemp(kind))) as machine:
        server = Server(machine, _new_database(request, kind, machine.folder))
        yield server
        assert "Traceback" not in server.log


@pytest.fixture(scope="session")
def sqlite_server(request, tmp_path_factory):
    yield from _lasting_server(request, "sqlite", tmp_path_factory)


@pytest.fixture(scope="session")
def postgres_server(request, postgres, tmp_path_factory):
    yield from _lasting_server(request, "postgres", tmp_path_factory)


@pytest.fixture(params=DATABASES)
def server(request):
    """A server on each kind of database. Tests share it, and keep apart as different users."""
    return request.getfixturevalue(f"{request.param}_server")


@pytest.fixture
def api(server):
    return server.admin.new_user()


@pytest.fixture
def user(sqlite_server, machine):
    """For tests of the client side: a new user, as whom `machine` runs its commands."""
    api = sqlite_server.admin.new_user()
    machine.use(api)
    return api
