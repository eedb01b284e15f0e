"""What a visitor can do to a study."""

import sqlite3
from contextlib import closing

from playwright.sync_api import expect

from tests.support.browser import chart, column, plotted
from tests.support.objectives import ripples
from tests.support.processes import SQUARE
from tests.support.waiting import until


def test_pausing_resuming_extending_and_exporting(visit, owner):
    study = owner.study()
    study.evaluate(ripples, 3)
    page = visit(study)
    page.get_by_role("button", name="Pause").press("Enter")
    expect(page.get_by_role("button", name="Resume")).to_be_focused()
    assert study.status()["state"] == "paused"
    page.keyboard.press("Enter")
    page.get_by_label("Trials to add").fill("25")
    page.keyboard.press("Enter")
    until(lambda: (study.status()["state"], study.status()["max_trials"]) == ("running", 75))
    for button, format in (("Export CSV", "csv"), ("Export JSON Lines", "jsonl")):
        with page.expect_download() as download:
            page.get_by_role("button", name=button).click()
        expected = owner.send("GET", f"{study.path}/export?format={format}").content
        assert download.value.path().read_bytes() == expected
    study.change(target=1000)
    page.get_by_role("button", name="Extend by").click()
    expect(page.get_by_role("status")).to_contain_text("stays finished: the target is reached")


def test_retrying_one_failed_trial_and_then_all(visit, owner):
    study = owner.study(x0=[[0, 0], [0, 1], [1, 0]])
    for trial in study.ask(3, worker="node-1"):
        owner.on(trial, "fail", {"error": f"no licence on port {trial['id']}00", "retry": False})
    page = visit(study)
    causes = page.get_by_role("region", name="Causes of failure")
    expect(causes.locator("td")).to_have_text(["no licence on port 300", "trial 3", "3"])
    causes.get_by_role("button").click()
    dialog = page.get_by_role("dialog")
    dialog.get_by_role("button", name="Retry").click()
    expect(dialog.get_by_role("status")).to_have_text("It is queued again.")
    owner.on(study.ask(worker="node-2")[0], "tell", {"f": 1})
    expect(dialog.get_by_role("listitem")).to_contain_text(
        ["failed on node-1", "accepted on node-2"]
    )
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Retry failed").click()
    expect(page.get_by_role("status")).to_have_text("Queued 2 failed trials again.")
    expect(causes).to_be_hidden()


def test_a_study_whose_simulators_hang_looks_stalled(visit, owner, sqlite_server):
    study = owner.study()
    study.evaluate(ripples, 6)
    study.ask(worker=study.id)
    page = visit(study)
    expect(page.locator(".state").first).to_have_text("running")
    expect(page.get_by_label("Summary")).to_contain_text("at the present pace")
    with closing(sqlite3.connect(sqlite_server.db)) as db, db:
        db.execute("UPDATE leases SET opened_at = opened_at - 3600 WHERE worker = ?", [study.id])
    expect(page.locator(".state").first).to_have_text("stalled")
    expect(page.get_by_text("has run for at least 60 min")).to_be_visible()
    expect(page.get_by_label("Summary")).to_contain_text("Time left–Method")


def test_retracting_a_result_and_then_a_workers(visit, owner):
    study = owner.study(x0=[[0, 0], [0, 1], [1, 0], [1, 1]])
    for f, worker in ((5, "good"), (-1e30, "good"), (2, "<b>bad</b>"), (3, "<b>bad</b>")):
        owner.on(study.ask(worker=worker)[0], "tell", {"f": f, "gradient": [f, 1]})
    page = visit(study)
    summary, dialog = page.get_by_label("Summary"), page.get_by_role("dialog")
    page.get_by_role("button", name="trial 2").click()
    dialog.get_by_role("button", name="Retract…").click()
    dialog.get_by_role("button", name="Cancel").click()
    assert study.status()["revisions"] == 0
    dialog.get_by_role("button", name="Retract…").click()
    dialog.get_by_role("button", name="Retract", exact=True).click()
    expect(dialog).to_contain_text("This result has been retracted")
    expect(dialog.get_by_role("button")).to_have_text(["Close"])
    page.keyboard.press("Escape")
    page.get_by_role("button", name="trial 3").click()
    dialog.get_by_role("button", name="Retract…").click()
    dialog.get_by_label("All results of the worker <b>bad</b>").check()
    dialog.get_by_label("Evaluate the points again").check()
    dialog.get_by_role("button", name="Retract", exact=True).click()
    expect(dialog.get_by_role("status")).to_have_text("Retracted 2 results, and queued 2 trials.")
    page.keyboard.press("Escape")
    expect(summary).to_contain_text("Lowest value5trial 1Trials4of 50, 3 retracted")
    expect(page.get_by_text("All 3 trials that count.", exact=True)).to_be_visible()
    assert plotted(chart(page, "Progress"), "customdata") == {"": [1, 1]}
    expect(page.get_by_text("From 1 gradient.")).to_be_visible()
    page.get_by_role("heading", name="Changes").click()
    expect(column(page.get_by_role("region", name="Changes"), 3)).to_contain_text(
        ["Retracted trials 3, 4, from the worker <b>bad</b>", "Retracted trial 2"]
    )


def test_an_open_page_follows_new_bounds_and_marks_the_trials_outside(visit, owner):
    known = [{"x": [a, 0], "f": -a} for a in (0, 1, 2.5)]
    study = owner.study(known=known)
    page = visit(study)
    trials = page.get_by_role("region", name="Trials")
    expect(column(trials, 2)).to_have_text(["completed"] * 3)
    study.change(parameters=[SQUARE[0] | {"high": 1}, SQUARE[1]])
    expect(column(trials, 2)).to_have_text(["outside", "completed", "completed"])
    expect(page.get_by_role("region", name="Best design")).to_contain_text("at its upper bound")
    page.get_by_label("State").select_option("not counting")
    expect(column(trials, 1)).to_have_text(["3"])
    page.get_by_role("heading", name="Changes").click()
    expect(page.get_by_text("a: from -2 … 3 to -2 … 1")).to_be_visible()
