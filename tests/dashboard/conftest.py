"""The dashboard in headless Chromium, against a real server."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import Tab, chromium

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def owner(sqlite_server):
    return sqlite_server.admin.new_user()


@pytest.fixture(scope="module")
def shared_tab(browser, owner):
    """Loading the charts' library would otherwise take most of each test's time."""
    tab = Tab(browser, owner.url)
    expect(tab.sign_in(owner.token).get_by_role("heading", name="Overview")).to_be_visible()
    return tab


@pytest.fixture
def visit(shared_tab):
    """Go to one of the owner's studies, or to the overview."""

    def go(study=None):
        page = shared_tab.page
        page.goto(f"{shared_tab.url}/#/" + (f"studies/{study.id}" if study else ""))
        expect(page.get_by_role("heading", level=1)).to_have_text(
            study.name if study else "Overview"
        )
        return page

    yield go
    go()
    assert (shared_tab.errors, shared_tab.foreign) == ([], [])


@pytest.fixture
def tab(browser, user):
    """A tab of its own, which is not signed in."""
    opened = Tab(browser, user.url)
    yield opened
    opened.page.close()
    assert (opened.errors, opened.foreign) == ([], [])
