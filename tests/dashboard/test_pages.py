"""The dashboard in headless Chromium, against a real server."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import Tab, chromium
from tests.support.objectives import ripples
from tests.support.processes import SQUARE, Server
from tests.support.waiting import until

expect.set_options(timeout=30_000)
HTML = '<img src=x onerror=alert(1)><a href="//x">&amp;</a>'


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def tab(browser, user):
    opened = Tab(browser, user.url)
    yield opened
    opened.page.close()
    assert (opened.errors, opened.foreign) == ([], [])


def chart(page, name):
    found = page.get_by_role("img", name=name, exact=True)
    expect(found.locator(".main-svg").first).to_be_visible()
    return found


def test_signing_in_and_out(tab, user):
    page = tab.sign_in("wrong")
    expect(page.get_by_role("alert")).to_contain_text("the token is unknown")
    assert "401" in tab.errors.pop()
    tab.sign_in(user.token)
    expect(page.get_by_text("There are no studies yet")).to_be_visible()
    study = user.study()
    page.get_by_role("link", name=study.name).press("Enter")
    expect(page.get_by_text("No worker is busy with this study")).to_be_visible()
    assert (user.token in page.url, page.context.cookies()) == (False, [])
    page.get_by_role("button", name="Sign out").click()
    page.reload()
    expect(page.get_by_label("Token")).to_be_focused()


def test_a_live_update_keeps_the_zoom_and_the_selection(tab, user):
    study = user.study()
    study.evaluate(ripples, 20)
    page = tab.sign_in(user.token, study.id)
    scatter = chart(page, "Trials over two parameters")
    page.get_by_label("Colour by").select_option("source")
    scatter.scroll_into_view_if_needed()
    whole, box = scatter.evaluate("c => c.layout.xaxis.range"), scatter.bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 330, box["y"] + 200, steps=5)
    page.mouse.up()
    zoomed = until(lambda: (now := scatter.evaluate("c => c.layout.xaxis.range")) != whole and now)
    study.evaluate(ripples, 15)
    expect(page.get_by_text("All 35 trials")).to_be_visible()
    assert scatter.evaluate("c => c.layout.xaxis.range") == zoomed
    expect(scatter.locator(".legend")).to_contain_text("descent")


def test_pausing_resuming_extending_and_exporting(tab, user):
    study = user.study()
    study.evaluate(ripples, 3)
    page = tab.sign_in(user.token, study.id)
    page.get_by_role("button", name="Pause").press("Enter")
    expect(page.get_by_role("button", name="Resume")).to_be_focused()
    assert study.status()["state"] == "paused"
    page.keyboard.press("Enter")
    page.get_by_label("Trials to add").fill("25")
    page.keyboard.press("Enter")
    until(lambda: (study.status()["state"], study.status()["max_trials"]) == ("running", 75))
    with page.expect_download() as download:
        page.get_by_role("button", name="Export CSV").click()
    assert download.value.path().read_bytes() == user.send("GET", f"{study.path}/export").content


def test_users_text_stays_text(tab, user):
    name = "<b>x</b><a href='//x'>y</a>"
    study = user.study(name=HTML, queue=HTML, parameters=[SQUARE[0] | {"name": name}, SQUARE[1]])
    study.evaluate(ripples, 30)
    user.on(study.ask(worker="<i>w</i>")[0], "fail", {"error": HTML, "retry": False})
    page = tab.sign_in(user.token)
    page.get_by_role("link", name=HTML).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(HTML)
    expect(page.locator("summary").first).to_have_text(HTML)
    scatter = chart(page, "Trials over two parameters")
    expect(scatter.locator(".xtitle")).to_have_text(name)
    expect(chart(page, "Workers over time").locator(".yaxislayer-above")).to_contain_text(
        "<i>w</i>"
    )
    scatter.evaluate("c => Plotly.Fx.hover(c, [{curveNumber: 0, pointNumber: 0}])")
    expect(scatter.locator(".hovertext")).to_contain_text(name)
    assert page.locator("main img, main b, main i, main a[href*='//x']").count() == 0
    assert "script-src 'self';" in user.send("GET", "/").headers["content-security-policy"]


def test_a_viewer_can_change_nothing(tab, user):
    study = user.study()
    study.evaluate(ripples, 45)
    page = tab.sign_in(user.issue("viewer").token, study.id)
    chart(page, "Partition")
    buttons = page.locator("main button:not(.modebar *)")
    assert buttons.all_inner_texts() == ["Export CSV", "Newer", "Older"]
    page.get_by_role("button", name="Older").click()
    expect(page.get_by_role("region", name="Trials").locator("td").first).to_have_text("25")
    attempt = """id => import('./assets/api.js')
        .then(api => api.call(`studies/${id}`, {method: 'DELETE'})).catch(e => e.status)"""
    assert page.evaluate(attempt, study.id) == 403
    assert "403" in tab.errors.pop()


def test_on_a_phone_nothing_is_wider_than_the_screen(tab, user):
    study = user.study(name="x" * 200, parameters=[SQUARE[0] | {"name": "y" * 200}])
    study.evaluate(ripples, 30)
    tab.page.set_viewport_size({"width": 360, "height": 700})
    tab.page.emulate_media(color_scheme="dark")
    page = tab.sign_in(user.token)
    page.get_by_role("link", name=study.name).click()
    chart(page, "Partition")
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_an_outage_is_shown_and_passes_by_itself(browser, machine):
    server = Server(machine, "a.db")
    page = Tab(browser, server.url).sign_in(server.token)
    expect(page.get_by_text("There are no studies yet")).to_be_visible()
    server.kill()
    expect(page.get_by_role("alert")).to_contain_text("check that the server is running")
    server.start()
    expect(page.get_by_role("alert")).to_be_hidden()
    page.close()


def test_an_infeasible_best_says_so_and_arrays_have_a_row_for_each_entry(tab, user):
    array = [{"name": "t", "low": -2, "high": 3, "size": 3}]
    study = user.study(parameters=array, constraints=[{"name": HTML, "low": 5, "size": 2}])
    user.on(study.ask()[0], "tell", {"f": 17, "constraints": [6, 4]})
    page = tab.sign_in(user.token)
    expect(page.get_by_role("row", name=study.name)).to_contain_text("17 (infeasible)")
    page.get_by_role("link", name=study.name).click()
    expect(page.get_by_label("Summary")).to_contain_text("Least infeasible")
    expect(page.get_by_role("row", name=f"{HTML}[1]")).to_contain_text("4≥ 5violated")
    expect(page.get_by_role("cell", name="t[2]")).to_be_visible()
    expect(page.get_by_role("cell", name="17 (infeasible)")).to_be_visible()
    expect(chart(page, "Best value by results").locator(".legend")).to_have_text("infeasible")
    page.get_by_label("Up").select_option("t[2]")
    scatter = chart(page, "Trials over two parameters")
    expect(scatter).to_contain_text("t[2]")
    expect(scatter.locator(".legend")).to_contain_text("least infeasible")
    user.on(study.ask()[0], "tell", {"f": 20, "constraints": [6, 5]})
    expect(page.get_by_label("Summary")).to_contain_text("Lowest value20")
    expect(page.get_by_role("row", name=f"{HTML}[1]")).to_contain_text("active")
