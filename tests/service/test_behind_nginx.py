"""Everything works behind an nginx that has its defaults, under a path prefix."""

import pytest

from lipgrad_client import ApiError, Client, Unreachable
from tests.support.browser import Tab, chromium
from tests.support.nginx import nginx
from tests.support.objectives import ripples
from tests.support.processes import Api, Server


@pytest.fixture
def url(machine, sqlite_server):
    with nginx(machine, sqlite_server.url) as prefixed:
        yield prefixed


def test_an_import_and_an_export_of_megabytes(url, user, tmp_path):
    client = Client(url, user.token)
    study = client.create_study("large", [(0, 100)], 100)
    study.add_trials([{"x": [n], "f": n, "info": {"log": "x" * 40_000}} for n in range(60)])
    study.export(tmp_path / "all.jsonl")
    assert (tmp_path / "all.jsonl").stat().st_size > 2 * 2**20
    assert [trial.f for trial in study.trials(state="completed")] == list(range(60))
    with pytest.raises(ApiError, match="client_max_body_size") as refused:
        client.request("POST", "/v1/studies", {"name": "x" * 2**21})
    assert refused.value.status == 413


def test_a_worker_and_names_with_slashes(url, user, sqlite_server):
    study = user.study(max_trials=5)
    assert Client(url, user.token).work(ripples, study=study.name).completed == 5
    path = f"/v1/queues/{user.user}%2Fa%20b%3F"
    shared = Api(url, sqlite_server.token).call("PUT", path, {"members": []})
    assert shared["name"] == f"{user.user}/a b?"


def test_a_url_without_the_prefix_is_called_wrong(url, user):
    with pytest.raises(Unreachable, match="404 Not Found; is that the right URL"):
        Client(url.removesuffix("/lipgrad"), user.token).studies()


def test_the_dashboard_and_the_docs(url, user):
    study = user.study()
    with chromium() as browser:
        tab = Tab(browser, url)
        page = tab.sign_in(user.token, study.id)
        page.get_by_role("heading", name=study.name).wait_for()
        page.get_by_role("link", name="API", exact=True).click()
        page.get_by_text("/healthz").first.click()
        page.get_by_role("button", name="Try it out").click()
        with page.expect_response(lambda reply: reply.url.endswith("/healthz")) as tried:
            page.get_by_role("button", name="Execute").click()
        assert (tried.value.url, tried.value.status) == (f"{url}/healthz", 200)
        assert tab.errors + tab.foreign == []


def test_the_longest_poll_ends_before_a_proxy_with_the_same_limit_cuts_it(machine):
    """By default both are 60 seconds."""
    server = Server(machine, "a.db", max_wait=10)
    study = server.admin.study()
    study.change(state="paused")
    with nginx(machine, server.url, "proxy_read_timeout 10s;") as url:
        assert study.through(Api(url, server.token)).ask(wait=10) == []
