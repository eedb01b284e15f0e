import pytest

from lipgrad_service.queue import lanes
from tests.support.local import serving


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def local(request, tmp_path_factory):
    db = str(tmp_path_factory.mktemp("local") / "a.db")
    if request.param == "postgres":
        db = request.getfixturevalue("postgres").new_database()
    with serving(db) as admin:
        admin.db = db
        yield admin


@pytest.fixture(scope="module")
def pair(postgres):
    db = postgres.new_database()
    with serving(db) as one, serving(db) as other:
        yield one, other


@pytest.fixture
def brief(monkeypatch):
    """Every turn is over after its first step."""
    monkeypatch.setattr(lanes, "SLICE", 0)
