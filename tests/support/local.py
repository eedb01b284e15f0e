"""A server in this process, so that a test can reach into it."""

from contextlib import closing, contextmanager

from starlette.testclient import TestClient

from lipgrad_service.api.app import create_app
from lipgrad_service.service import Service
from lipgrad_service.settings import Settings
from lipgrad_service.storage.migrate import open_database
from tests.support.processes import Api
from tests.support.rows import rows


class Local(Api):
    def __init__(self, http, token):
        self.http, self.token, self.service = http, token, http.app.state.service

    def send(self, method, path, body=None, headers=None, **options):
        headers = {"Authorization": f"Bearer {self.token}", **(headers or {})}
        return super().send(method, path, body, headers=headers, **options)

    def issue(self, role, **scope):
        return Local(self.http, self.post("/v1/tokens", {"role": role, **scope})["token"])


@contextmanager
def serving(db):
    """It has one writer, on PostgreSQL too."""
    with (
        closing(open_database(db, 4)) as database,
        TestClient(create_app(Service(Settings(), database, "admin"))) as http,
    ):
        yield Local(http, "admin")


def version(local, study):
    return rows(local.db, f"SELECT version FROM studies WHERE id = '{study.id}'")[0][0]


def forget(local, study):
    local.service.lanes.forget(study.id)
