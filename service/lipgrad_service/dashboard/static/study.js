// One study's page.

import { ApiError, call, download } from "./api.js";
import { charts } from "./charts.js";
import { badge, card, code, el, fill, hint, notify, table } from "./dom.js";
import { STOP_REASONS, count, duration, entries, finishedTrials, number, value } from "./format.js";
import { failureCauses, trialTable } from "./trials.js";

export async function studyPage(id, me) {
  const path = `studies/${id}`;
  let study = spread(await call(path));
  const names = study.parameters.map((parameter) => parameter.name);
  const [state, facts, advice] = [el("span"), el("dl.facts"), el("p.notice", { hidden: "" })];
  const warnings = el("p.notice", { hidden: "" });
  const actions = actionBar(path, () => study, ["admin", "user"].includes(me.role), describe);
  const best = table("Best point", [["Parameter", "text"], ["Value", "number"], ["Gradient", "number"], ["Range", "number"]], ".short");
  const outputs = table("Constraints", [["Constraint", "text"], ["Value", "number"], ["Limits", "number"], ["State"]], ".short");
  const minima = table("Local optima", ["Trial", "f", ...names].map((name) => [name, "number"]), ".short");
  const [noBest, noMinima] = [hint(), hint()];
  const [plots, trials, causes] = [charts(path, study), trialTable(path, names), failureCauses(path)];
  let drawn;

  function describe(latest) {
    study = spread(latest);
    const why = study.stop_reason ? `: ${STOP_REASONS[study.stop_reason] ?? study.stop_reason}` : "";
    fill(state, badge(study.state, study.state + why));
    fill(facts, ...factsOf(study).map(fact));
    notify(warnings, study.warnings.map((warning) => `Warning: ${warning}`).join("\n"));
    advice.hidden = study.state !== "running" || study.leased > 0;
    fill(advice, "No worker is busy with this study. Start one: ", code(`lipgrad work ${id} --function module:name`));
    best.show(study.best ? study.parameters.map((p, j) => bestRow(p, study.best, j)) : []);
    outputs.show(study.best ? constraintRows(study) : []);
    fill(noBest, study.best ? "No result is feasible. This one is the nearest." : "It appears with the first result.");
    noBest.hidden = Boolean(study.best?.feasible);
    actions.update();
  }

  async function refresh() {
    describe(await call(path, { seconds: 15 }));
    const { updated_at: version, leased } = study;
    if (version === drawn && !leased && !plots.isBehind()) return;
    const [found] = await Promise.all([call(`${path}/minima`), trials.refresh(), causes.refresh(study), plots.refresh(study)]);
    minima.show(found.items.map((m) => [m.id, value(m, 9), ...m.x.map((x) => number(x))]));
    fill(noMinima, `None, because ${found.reason}.`);
    noMinima.hidden = found.items.length > 0;
    drawn = version;
  }

  const nodes = [
    el("div.bar", {}, el("h1", {}, study.name), state, el("span.rest"), ...actions.nodes),
    actions.message,
    warnings,
    advice,
    el("section.card", { "aria-label": "Summary" }, facts),
    causes.node,
    plots.progress,
    el("div.pair", {}, card("Best point", noBest, best.node, outputs.node), card("Local optima", noMinima, minima.node)),
    ...plots.details,
    trials.node,
  ];
  return { title: study.name, nodes, refresh };
}

const spread = (study) => ({ ...study, parameters: entries(study.parameters) });

const fact = ([term, figure, detail]) =>
  el("div", {}, el("dt", {}, term), el("dd", {}, figure), el("dd.hint", {}, detail));

function factsOf(study) {
  const { best, bound, counts } = study;
  const proof = !bound ? "needs lipschitz"
    : bound.value === null ? "nothing is proven"
    : `bound ${number(bound.value)}`;
  const extreme = study.direction === "maximize" ? "Highest value" : "Lowest value";
  return [
    [best?.feasible === false ? "Least infeasible" : extreme, number(best?.f, 7), best ? `trial ${count(best.id)}` : "no result yet"],
    ["Trials", count(finishedTrials(study)), `of ${count(study.max_trials)}`],
    ["Failed", counts.failed ? badge("failed", count(counts.failed)) : "0", counts.failed ? `${number((100 * counts.failed) / finishedTrials(study), 2)}% of the trials` : ""],
    ["Workers", count(study.workers), `${count(study.leased)} trials out`],
    ["Time left", duration(study.seconds_left), study.seconds_left === null ? "" : "at the present pace"],
    ["Proven gap", number(bound?.gap, 3), proof],
    ["Phase", study.phase, `${study.method} method`],
  ];
}

function bestRow(parameter, best, j) {
  const range = `${number(parameter.low)} … ${number(parameter.high)}`;
  const scale = parameter.scale === "log" ? " (log)" : "";
  return [parameter.name, number(best.x[j], 9), number(best.gradient?.[j], 3), range + scale];
}

function limits(low, high) {
  if (low === null) return `≤ ${number(high)}`;
  if (high === null) return `≥ ${number(low)}`;
  return low === high ? `= ${number(low)}` : `${number(low)} … ${number(high)}`;
}

function constraintRows({ constraints, best }) {
  const values = constraints.flatMap(({ name }) => best.constraints[name]);
  const broken = new Set(best.violated.map(({ name }) => name));
  const active = new Set(best.active.filter(({ kind }) => kind === "constraint").map(({ name }) => name));
  return entries(constraints).map(({ name, low, high }, i) => [
    name,
    number(values[i], 9),
    limits(low, high),
    broken.has(name) ? badge("failed", "violated") : active.has(name) ? "active" : "met",
  ]);
}

function actionBar(path, current, mayChange, onChange) {
  const message = el("p.notice", { role: "status", hidden: "" });
  const attempt = (action) => async (event) => {
    event.preventDefault();
    try {
      await action();
      notify(message, "");
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      notify(message, `That did not work: ${error.message}.`);
    }
  };
  const change = async (body) => onChange(await call(path, { method: "PATCH", body }));
  const toggle = el("button", {
    click: attempt(() => change({ state: current().state === "paused" ? "running" : "paused" })),
  });
  const more = el("input", { type: "number", min: 1, value: 100, required: "", "aria-label": "Trials to add" });
  const extend = attempt(() => change({ max_trials: current().max_trials + more.valueAsNumber }));
  const save = attempt(async () => {
    notify(message, "Exporting…");
    const href = URL.createObjectURL(await download(`${path}/export`));
    el("a", { href, download: `${current().name}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  });
  const changing = [toggle, el("form.bar", { submit: extend }, el("button", {}, "Extend by"), more)];
  return {
    message,
    nodes: [...(mayChange ? changing : []), el("button", { click: save }, "Export CSV")],
    update() {
      fill(toggle, current().state === "paused" ? "Resume" : "Pause");
      toggle.hidden = current().state === "finished";
    },
  };
}
