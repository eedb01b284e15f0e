"""Signing in, rights, outages, the overview, and users' text."""

import re
import sys

from playwright.sync_api import expect

from tests.support.browser import Tab, chart, column
from tests.support.objectives import fenced, ripples
from tests.support.processes import SQUARE, Api, Server

HTML = '<img src=x onerror=alert(1)><a href="//x">&amp;</a>'


def test_signing_in_and_out(tab, user):
    page = tab.sign_in("wrong")
    expect(page.get_by_role("alert")).to_contain_text("the token is unknown")
    assert "401" in tab.errors.pop()
    tab.sign_in(user.token)
    expect(page.get_by_text("There are no studies yet")).to_be_visible()
    assert (user.token in page.url, page.context.cookies()) == (False, [])
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("Token")).to_be_visible()
    page.reload()
    expect(page.get_by_label("Token")).to_be_focused()
    assert user.get("/v1/me")["user"] == user.user


def test_one_command_opens_the_page_signed_in_and_its_link_works_once(tab, user, machine):
    study = user.study()
    script = f"#!{sys.executable}\nimport sys\nopen('opened', 'w').write(sys.argv[1])"
    browser = machine.write("browser", script, executable=True)
    link = machine.run("dashboard", study.name, env={"BROWSER": str(browser)}).stdout.strip()
    assert (machine.folder / "opened").read_text() == link
    assert user.token not in link
    page = tab.page
    page.goto(link)
    expect(page.get_by_role("heading", level=1)).to_have_text(study.name)
    assert page.url == f"{user.url}/#/studies/{study.id}"
    session = Api(user.url, page.evaluate("sessionStorage.getItem('lipgrad-token')"))
    assert session.get("/v1/me")["user"] == user.user
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("Token")).to_be_visible()
    session.call("GET", "/v1/me", status=401)
    page.goto(link)
    expect(page.get_by_role("alert")).to_contain_text("the link has been used or has expired")
    assert all("401" in error for error in tab.errors)
    tab.errors.clear()


def test_a_viewer_can_change_nothing(tab, user):
    study = user.study()
    study.evaluate(ripples, 2)
    user.on(study.ask()[0], "fail", {"retry": False})
    page = tab.sign_in(user.issue("viewer").token, study.id)
    expect(page.locator(".actions button:visible")).to_have_text(["Export CSV", "JSON Lines"])
    for trial, state in (("3", "failed"), ("1", "completed")):
        page.get_by_role("button", name=trial, exact=True).click()
        expect(page.get_by_role("dialog")).to_contain_text(state)
        expect(page.get_by_role("dialog").get_by_role("button")).to_have_text(["Close"])
        page.keyboard.press("Escape")
    attempt = """id => import('./assets/api.js')
        .then(api => api.call(`studies/${id}`, {method: 'DELETE'})).catch(e => e.status)"""
    assert page.evaluate(attempt, study.id) == 403
    assert "403" in tab.errors.pop()


def test_an_outage_is_shown_and_passes_by_itself(browser, machine):
    server = Server(machine, "a.db")
    page = Tab(browser, server.url).sign_in(server.token)
    expect(page.get_by_text("There are no studies yet")).to_be_visible()
    server.kill()
    expect(page.get_by_role("alert")).to_contain_text("check that the server is running")
    server.start()
    expect(page.get_by_role("alert")).to_be_hidden()
    page.close()


def test_the_overview_can_be_searched_and_tells_which_studies_are_served(visit, owner):
    new, left, busy = (owner.study(name=f"Wing {n}", queue="cfd") for n in ("new", "left", "busy"))
    owner.study(name="duct", queue="cfd")
    left.evaluate(ripples, 2)
    busy.ask()
    page = visit()
    studies = page.get_by_role("region", name="Studies")
    page.get_by_label("Search").fill("cfd wing")
    expect(column(studies, 1)).to_have_text([busy.name, left.name, new.name])
    expect(column(studies, 3)).to_have_text(["running", "stalled", "waiting for workers"])
    expect(column(studies, 9).first).to_have_text(re.compile(r"\w+ \d+, 20\d\d"))
    expect(column(studies, 10).first).to_have_text("just now")
    page.get_by_label("Search").fill("wing stalled")
    expect(column(studies, 1)).to_have_text([left.name])
    studies.get_by_role("link").press("Enter")
    expect(page.get_by_text("No worker is busy with this study, nor has been for")).to_be_visible()
    left.ask()
    expect(page.get_by_text("No worker is busy")).to_be_hidden()
    expect(page.locator(".state").first).to_have_text("running")


def test_users_text_stays_text(visit, owner):
    name, limit, worker = "<b>x</b><a href='//x'>y</a>", "<i>c</i>%{x}", "<i>w</i>"
    study = owner.study(
        name=HTML,
        queue=HTML,
        max_trials=60,
        parameters=[SQUARE[0] | {"name": name}, SQUARE[1]],
        constraints=[{"name": limit, "high": 0.01}],
        linear=[{"coefficients": {name: 1}, "low": -1.9}],
        context={HTML: HTML},
    )
    study.evaluate(lambda x: fenced(x) | {"info": {"<b>n</b>": x[0], "log": HTML}}, 50, batch=5)
    owner.on(study.ask(worker=worker)[0], "fail", {"error": HTML, "retry": False})
    page = visit()
    page.get_by_role("link", name=HTML).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(HTML)
    for label, text in (("Causes of failure", HTML), ("Influence", name), ("Best design", limit)):
        expect(page.get_by_role("region", name=label)).to_contain_text(text)
    expect(chart(page, "Parallel coordinates")).to_contain_text(name)
    expect(chart(page, "Partition").locator(".xtitle")).to_have_text(name)
    expect(chart(page, "Workers over time").locator(".yaxislayer-above")).to_contain_text(worker)
    scatter = chart(page, "One quantity against another")
    page.get_by_label("Up", exact=True).select_option("info.<b>n</b>")
    expect(scatter.locator(".xtitle, .ytitle")).to_have_text([limit, "info.<b>n</b>"])
    scatter.evaluate("c => Plotly.Fx.hover(c, [{curveNumber: 0, pointNumber: 0}])")
    expect(scatter.locator(".hovertext")).to_contain_text(re.compile(r"<i>c</i>%\{x}.*<b>n</b>"))
    page.get_by_text("Settings and context").click()
    expect(page.locator(".terms pre")).to_contain_text("<img src=x onerror=alert(1)>")
    for trial in ("50", "51"):  # Its info, and its error.
        page.get_by_role("button", name=trial, exact=True).click()
        expect(page.get_by_role("dialog").locator("pre")).to_contain_text("<img src=x onerror=")
        assert page.locator("main img, main b, main i, main a[href*='//x']").count() == 0
        page.keyboard.press("Escape")
    assert "script-src 'self';" in owner.send("GET", "/").headers["content-security-policy"]


def test_on_a_phone_nothing_is_wider_than_the_screen(tab, user):
    parameters = [SQUARE[0] | {"name": "y" * 200}, SQUARE[1]]
    limits = [{"name": "z" * 200, "high": 0.01}]
    study = user.study(name="x" * 200, parameters=parameters, constraints=limits)
    study.evaluate(fenced, batch=5)
    tab.page.set_viewport_size({"width": 360, "height": 700})
    tab.page.emulate_media(color_scheme="dark")
    page = tab.sign_in(user.token)
    link = page.get_by_role("link", name=study.name)
    expect(link).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    link.click()
    chart(page, "Partition")
    chart(page, "Parallel coordinates")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
