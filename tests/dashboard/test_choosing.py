"""The views that help to choose a design."""

import math
import re

import pytest
from playwright.sync_api import expect

from tests.support import designs
from tests.support.browser import chart, column, drag, plotted
from tests.support.objectives import ripples
from tests.support.waiting import until

SCATTER = "One quantity against another"


@pytest.fixture(scope="module")
def beam(owner):
    doomed = [0.2] * designs.SEGMENTS + [0.04, 0.14]
    study = owner.study(max_trials=90, max_attempts=1, x0=[doomed], **designs.BEAM)
    study.evaluate(designs.beam)
    return study


def row(page, name):
    design = page.get_by_role("region", name="Best design")
    return design.get_by_role("row").filter(
        has=page.get_by_role("rowheader", name=name, exact=True)
    )


def numbers(locator):
    return [float(text) for text in locator.all_inner_texts()]


def test_the_best_design_stands_whole_with_what_holds_it(visit, beam):
    page, best = visit(beam), beam.status()["best"]
    design = page.get_by_role("region", name="Best design")
    expect(row(page, "info.volume")).to_be_visible()
    outputs = [*best["constraints"].values(), best["x"][0] - 2 * best["x"][-1]]
    expected = [best["f"], *best["x"], *outputs, designs.beam(best["x"])["info"]["volume"]]
    assert numbers(design.locator("td.best")) == pytest.approx(expected, rel=1e-6, abs=1e-9)
    assert design.evaluate("d => d.scrollHeight <= d.clientHeight")
    expect(row(page, "wall")).to_contain_text("at its lower bound")
    expect(row(page, "deflection")).to_contain_text("≤ 0.02active")
    expect(row(page, "root stress")).to_contain_text("≤ 250met")
    expect(row(page, "depth[0] − 2 width")).to_contain_text("≤ 0active")
    left = row(page, "width").locator(".mark").last.evaluate("m => parseFloat(m.style.left)")
    assert left == pytest.approx(100 * (best["x"][-1] - 0.05) / 0.35, abs=0.01)
    [price] = [limit["multiplier"] for limit in best["active"] if limit["name"] == "deflection"]
    gain = f"from 0.02 to 0.0202 lowers f by {price * 0.0002:.3g} ("
    expect(page.get_by_role("listitem").filter(has_text="deflection")).to_contain_text(gain)
    page.get_by_text("Settings and context").click()
    expect(page.get_by_text('"material": "steel"')).to_be_visible()


@pytest.mark.parametrize(
    ("definition", "simulator"), [(designs.BEAM, designs.beam), (designs.WAVE, designs.wave)]
)
def test_on_a_phone_the_best_design_needs_no_scrolling(tab, user, definition, simulator):
    study = user.study(max_trials=30, **definition)
    study.evaluate(simulator)
    tab.page.set_viewport_size({"width": 360, "height": 700})
    design = tab.sign_in(user.token, study.id).get_by_role("region", name="Best design")
    expect(design).to_contain_text(re.compile("at its lower bound|undetermined"))
    frame, limits = design.bounding_box(), design.locator("th.range").bounding_box()
    assert limits["x"] + limits["width"] <= frame["x"] + frame["width"] + 1


def test_parameters_are_ranked_and_the_papers_diagrams_folded_away(visit, beam):
    page = visit(beam)
    ranked = column(page.get_by_role("region", name="Influence"), 1)
    expect(ranked).to_have_text(["wall", "width", *[re.compile("depth")] * 8])
    expect(page.get_by_role("img", name="Partition")).to_be_hidden()
    page.get_by_text("The partition and the (d, F) diagram").click()
    page.get_by_label("Slice up").select_option(label="width")
    expect(chart(page, "Partition").locator(".ytitle")).to_have_text("width")


def test_progress_is_the_distance_from_the_best_value(visit, beam, owner):
    page, best = visit(beam), beam.status()["best"]["f"]
    steps = [s["f"] for s in owner.get(f"{beam.path}/history")["improvements"] if s["feasible"]]
    progress = chart(page, "Progress")
    *heights, floor, _ = plotted(progress, "y")[""]
    assert heights == pytest.approx([math.log10(f - best) for f in steps[:-1]])
    assert floor < min(heights)
    ticks = progress.locator(".ytick")
    expect(ticks.first).to_have_text("best")
    assert ticks.count() <= 9
    page.get_by_label("Show", exact=True).select_option("best value")
    page.get_by_label("By", exact=True).select_option("time")
    expect(progress.locator(".xtitle")).to_have_text("local time")
    assert plotted(progress, "y")[""] == [*steps, best]


def test_any_output_stands_against_any_other_and_a_selection_narrows_them(visit, beam):
    page, trials = visit(beam), beam.trials()
    scatter = chart(page, SCATTER)
    expect(scatter.locator(".xtitle, .ytitle")).to_have_text(["deflection", "f"])
    page.get_by_label("Across", exact=True).select_option(label="width")
    page.get_by_label("Up", exact=True).select_option(label="root stress")
    expect(scatter.locator(".ytitle")).to_have_text("root stress")
    infeasible = [trial for trial in trials if trial["feasible"] is False]
    shown = plotted(scatter, "y")
    assert shown["infeasible"] == [trial["constraints"]["root stress"] for trial in infeasible]
    assert len(shown["failed"]) == beam.status()["counts"]["failed"] > 0
    assert shown["best"] == [beam.status()["best"]["constraints"]["root stress"]]

    parallel = chart(page, "Parallel coordinates")
    expect(parallel.locator(".name")).to_have_count(14)
    drag(page, parallel.locator("[data-key='x.width']"), (0.5, 0.5), (0.5, -0.1))
    expect(page.get_by_text("Only those selected above")).to_be_visible()
    widths = [x for name, xs in plotted(scatter, "x").items() for x in xs if name != "best"]
    wide = [trial["x"][-1] for trial in trials if trial["x"][-1] > 0.228]
    assert set(wide) <= set(widths) < {trial["x"][-1] for trial in trials}
    page.get_by_role("button", name="Clear selection").click()
    page.get_by_role("checkbox", name="infeasible").uncheck()
    expect(page.get_by_text(f"{len(trials) - len(infeasible)} selected")).to_be_visible()

    # The best design's line runs along the bottom, between the lower bound of `wall` and its left.
    best = beam.status()["best"]
    wall, before = (parallel.locator(".line").nth(k).bounding_box() for k in (8, 7))
    rise = (best["x"][7] - 0.08) / 0.52 * wall["height"] / 2
    page.mouse.click(
        (wall["x"] + before["x"] + wall["width"]) / 2, wall["y"] + wall["height"] - rise
    )
    expect(page.get_by_role("dialog", name=f"Trial {best['id']}")).to_be_visible()


def test_trials_are_sorted_filtered_and_opened(visit, beam):
    page, trials = visit(beam), beam.trials()
    table = page.get_by_role("region", name="Trials")

    def expect_first(wanted):
        expect(column(table, 1)).to_have_text([str(trial["id"]) for trial in wanted[:15]])

    expect_first(trials[::-1])
    page.get_by_role("button", name="Next").click()
    expect_first(trials[-16::-1])
    page.get_by_label("State").select_option("feasible")
    table.get_by_role("button", name="f", exact=True).click()
    feasible = [trial for trial in trials if trial["feasible"]]
    expect_first(sorted(feasible, key=lambda trial: trial["f"]))
    for _ in range(2):
        table.get_by_role("button", name="info.volume").click()
    expect_first(sorted(feasible, key=lambda trial: trial["info"]["volume"])[::-1])
    page.get_by_label("Worker", exact=True).fill("nobody")
    page.keyboard.press("Enter")
    expect(page.get_by_text("No trial matches")).to_be_visible()
    page.get_by_label("Worker", exact=True).fill("")
    page.get_by_label("State").select_option("failed")
    page.get_by_label("Source").select_option("suggested")
    expect_first(trials[:1])
    table.get_by_role("cell", name="failed", exact=True).click()
    dialog = page.get_by_role("dialog", name="Trial 1")
    expect(dialog.get_by_role("listitem")).to_contain_text("walls overlap")
    dialog.get_by_role("button", name="Close").click()

    best = beam.status()["best"]
    page.get_by_role("button", name=f"trial {best['id']}", exact=True).click()
    for text in (repr(best["f"]), repr(best["constraints"]["deflection"]), '"solver": "direct"'):
        expect(page.get_by_role("dialog")).to_contain_text(text)


def test_runners_up_stand_beside_the_best(visit, owner):
    study = owner.study(max_trials=200)
    study.evaluate(ripples, batch=4)
    page = visit(study)
    _, second, *_ = owner.get(f"{study.path}/minima")["items"]
    expect(row(page, "b")).to_contain_text(f"{second['x'][1]:.5g}")
    expect(row(page, "f")).to_contain_text(re.compile(rf"{second['f']:.9g}\+[\d.]+%"))
    assert plotted(chart(page, SCATTER), "x")["other optima"][0] == second["x"][0]
    chart(page, "Diagram of the boxes")
    page.get_by_role("columnheader", name="Runner-up 1").get_by_role("button").click()
    expect(page.get_by_role("dialog", name=f"Trial {second['id']}")).to_be_visible()


def test_a_fit_has_its_standard_errors(visit, owner):
    study = owner.study(max_trials=40, x0=[[2, 3.1, 0.5]], **designs.WAVE)
    study.evaluate(designs.wave, batch=2)
    page, best = visit(study), study.status()["best"]
    error = best["fit"]["standard_errors"]["frequency"]
    expect(row(page, "frequency")).to_contain_text(f"± {error:.2g}")
    expect(row(page, "unused")).to_contain_text("undetermined")
    expect(page.get_by_text("A fit of 20 residuals")).to_contain_text("18 degrees of freedom")
    influence = page.get_by_role("region", name="Influence")
    influence.get_by_role("button", name="Near the best point").click()
    expect(column(influence, 1)).to_have_text(["frequency", "amplitude", "unused"])


def test_without_a_feasible_result_every_view_says_so(visit, owner):
    study = owner.study(**designs.OUT_OF_REACH)
    study.evaluate(designs.out_of_reach, 3)
    owner.post(f"{study.path}/trials", {"trials": [{"x": [1, 1], **designs.out_of_reach([1, 1])}]})
    expect(visit().get_by_role("row", name=study.name)).to_contain_text("17 (infeasible)")
    page = visit(study)
    expect(page.get_by_label("Summary")).to_contain_text("Least infeasible17")
    expect(page.get_by_text("No result is feasible. This one is the nearest.")).to_be_visible()
    expect(row(page, "lift[1]")).to_contain_text("4≥ 5violated")
    expect(row(page, "lift[0]")).to_contain_text("9≥ 5met")
    expect(page.get_by_role("listitem")).to_have_text("lift[1] is 1 below its limit of 5.")
    expect(chart(page, "Progress").locator(".ytitle")).to_have_text("violation, in tolerances")
    expect(chart(page, SCATTER).locator(".legend")).to_contain_text("least infeasible")
    expect(column(page.get_by_role("region", name="Trials"), 2)).to_have_text(["infeasible"] * 4)
    owner.on(study.ask()[0], "tell", {"f": 20, "constraints": [6, 5]})
    expect(page.get_by_label("Summary")).to_contain_text("Lowest value20")
    expect(row(page, "lift[1]")).to_contain_text("active")
    expect(page.get_by_text("Result 5 was the first feasible one")).to_be_visible()


def test_a_live_update_keeps_the_zoom_and_the_choices(visit, owner):
    study = owner.study()
    study.evaluate(ripples, 20)
    page = visit(study)
    scatter = chart(page, SCATTER)
    page.get_by_label("Colour by").select_option("source")
    whole = scatter.evaluate("c => c.layout.xaxis.range")
    drag(page, scatter, (0.3, 0.3), (0.6, 0.6))
    zoomed = until(lambda: (now := scatter.evaluate("c => c.layout.xaxis.range")) != whole and now)
    study.evaluate(ripples, 15)
    expect(page.get_by_text("All 35 trials.", exact=True)).to_be_visible()
    assert scatter.evaluate("c => c.layout.xaxis.range") == zoomed
    expect(scatter.locator(".legend")).to_contain_text("descent")
