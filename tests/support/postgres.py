"""A throwaway PostgreSQL from the local binaries, or the one at TEST_POSTGRES_URL."""

import glob
import os
import shutil
import socket
import subprocess
import tempfile
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import psycopg
from sqlalchemy import make_url


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def binaries():
    debian = sorted(glob.glob("/usr/lib/postgresql/*/bin"), reverse=True)  # noqa: PTH207
    found = shutil.which("initdb", path=os.pathsep.join([os.environ["PATH"], *debian]))
    return Path(found).resolve().parent if found else None


class Postgres:
    def __init__(self, url):
        self.url = make_url(url).set(drivername="postgresql")
        self._made = []

    def new_database(self):
        self._made.append(f"lipgrad_test_{uuid.uuid4().hex[:12]}")
        self.execute(f"CREATE DATABASE {self._made[-1]}")
        return self.url.set(database=self._made[-1]).render_as_string(hide_password=False)

    def execute(self, statement):
        with psycopg.connect(self.url.render_as_string(hide_password=False), autocommit=True) as db:
            db.execute(statement)

    def close(self):
        for name in self._made:
            self.execute(f"DROP DATABASE {name} WITH (FORCE)")


class LocalPostgres(Postgres):
    """PostgreSQL refuses to run as root, so root runs it as nobody."""

    def __init__(self, follows=None):
        """With `follows`, it is a streaming standby of that one."""
        self._user = "nobody" if os.geteuid() == 0 else None
        self._folder = Path(tempfile.mkdtemp(prefix="lipgrad-postgres-"))
        if self._user:
            shutil.chown(self._folder, self._user)
        password, self._port = follows.url.password if follows else uuid.uuid4().hex, free_port()
        if follows:
            source = follows.url.render_as_string(hide_password=False)
            self._run("pg_basebackup", "-D", "data", "-d", source, "-R", "-c", "fast", "--no-sync")
        else:
            (self._folder / "password").write_text(password)
            login = ["-U", "test", "--pwfile", "password", "-A", "scram-sha-256"]
            self._run("initdb", "-D", "data", "-E", "UTF8", "--no-locale", "--no-sync", *login)
        super().__init__(f"postgresql://test:{password}@127.0.0.1:{self._port}/postgres")
        self.start()

    def start(self):
        options = f"-p {self._port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=''"
        self._run("pg_ctl", "start", "-D", "data", "-w", "-l", "log", "-o", options)

    def dump(self, url):
        self._run("pg_dump", "--format=custom", "--file=dump", url)

    def restore(self, url):
        self._run("pg_restore", "--clean", "--single-transaction", "--dbname", url, "dump")

    def promote(self):
        self._run("pg_ctl", "promote", "-D", "data", "-w")

    def demote(self):
        """Come back as a standby, as a former primary does."""
        self.crash()
        (self._folder / "data" / "standby.signal").touch()
        self.start()

    @contextmanager
    def frozen(self):
        """Its connections stay open, and nothing answers on them."""
        pid = (self._folder / "data" / "postmaster.pid").read_text().split()[0]
        postmaster = psutil.Process(int(pid))
        postmaster.suspend()
        processes = [*postmaster.children(), postmaster]
        try:
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    process.suspend()
            yield
        finally:
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    process.resume()

    def crash(self):
        """No checkpoint, so the next start has to recover from the log."""
        self._run("pg_ctl", "stop", "-D", "data", "-w", "-m", "immediate")

    def close(self):
        if (self._folder / "data" / "postmaster.pid").exists():
            self.crash()
        shutil.rmtree(self._folder)

    def _run(self, name, *arguments):
        command = [binaries() / name, *arguments]
        done = subprocess.run(
            command, cwd=self._folder, user=self._user, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
