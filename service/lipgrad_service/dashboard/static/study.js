// One study's page. Its panels share `page`, which holds what has been fetched so far.

import { actionBar } from "./actions.js";
import { answer } from "./answer.js";
import { call, paced } from "./api.js";
import { charts } from "./charts.js";
import { badge, code, el, fill, folded, hint, json, notify, terms } from "./dom.js";
import { count, counted, date, duration, finishedTrials, number } from "./format.js";
import { hungSeconds, idleSeconds, stateBadge, stopReason } from "./health.js";
import { influence } from "./influence.js";
import { paperDiagrams } from "./paper.js";
import { loadPlotly } from "./plot.js";
import { revisions } from "./revisions.js";
import { trialDialog } from "./trial.js";
import { failureCauses, trialTable } from "./trials.js";

const SETTINGS = [
  "id", "queue", "method", "direction", "max_trials", "target", "patience", "lipschitz", "gap",
  "lease_seconds", "max_attempts", "priority", "max_leases",
];

export async function studyPage(id, me) {
  const path = `studies/${id}`;
  const [study, minima] = await Promise.all([call(path), call(`${path}/minima`)]);
  const page = {
    path, study, minima, history: null,
    mayChange: ["admin", "user"].includes(me.role),
    refresh,
    openTrial: (trial) => dialog.open(trial),
    trialLink: (trial, text = `trial ${trial}`) => el("button.link", { click: () => page.openTrial(trial) }, text),
  };
  const [title, state, origin, facts, settings] = [el("h1"), el("span"), hint(), el("dl.facts"), el("div")];
  const [advice, warnings] = [el("p.notice"), el("p.notice")];
  const [actions, best, causes, ranking] = [actionBar(page), answer(page), failureCauses(page), influence(page)];
  const [plots, trials, paper] = [charts(page), trialTable(page), paperDiagrams(page)];
  const [changes, dialog] = [revisions(page), trialDialog(page)];

  function describe() {
    const { study, history } = page;
    fill(title, study.name);
    fill(state, stateBadge(study, history), study.stop_reason ? el("span.hint", {}, `: ${stopReason(study)}`) : "");
    fill(origin, `Created by ${study.owner} on ${date(study.created_at)}. Last change on ${date(study.updated_at)}.`);
    fill(facts, ...factsOf(study, history).map(fact));
    notify(warnings, study.warnings.map((warning) => `Warning: ${warning}`).join("\n"));
    fill(advice, ...adviceOn(study, history));
    advice.hidden = !advice.textContent;
    const context = study.context === null ? null : json(study.context);
    fill(settings, terms([...SETTINGS.map((name) => [name, study[name]]), ["context", context]]));
    actions.draw();
    best.draw();
  }

  const updateMinima = paced(async () => {
    page.minima = await call(`${path}/minima`);
    best.draw();
  });
  const updateCharts = paced(async () => {
    [page.history] = await Promise.all([call(`${path}/history`), loadPlotly()]);
    describe();
    await plots.draw();
  });

  /** Only the study itself is waited for, so that a slow panel holds up no other. */
  async function refresh() {
    page.study = await call(path, { seconds: 15 });
    describe();
    const version = page.study.updated_at;
    updateCharts(page.study.leased ? Date.now() : version); // The bars of live trials grow.
    updateMinima(version);
    for (const panel of [trials, causes, ranking, paper, changes, dialog]) panel.refresh(version);
  }

  matchMedia("(prefers-color-scheme: dark)").onchange = () => [plots, paper].forEach((panel) => panel.draw());
  describe();
  const nodes = [
    el("div.bar", {}, el("div.rest", {}, el("div.bar", {}, title, state), origin), actions.node),
    actions.message,
    warnings,
    advice,
    el("section.card", { "aria-label": "Summary" }, facts),
    best.node,
    causes.node,
    el("div.pair", {}, plots.progress, ranking.node),
    plots.parallel,
    el("div.pair", {}, plots.scatter, plots.workers),
    trials.node,
    paper.node,
    changes.node,
    folded("Settings and context", settings),
    dialog.node,
  ];
  return { title: study.name, nodes, refresh };
}

function adviceOn(study, history) {
  const [idle, hung] = [idleSeconds(study), hungSeconds(study, history)];
  if (hung !== null) {
    return [`Every trial that is out has run for at least ${duration(hung)}, far longer than any before. Check the workers, or open a pending trial and retry it.`];
  }
  if (idle === null) return [];
  const since = finishedTrials(study) ? `, nor has been for ${duration(Math.round(idle))}` : "";
  return [`No worker is busy with this study${since}. Start one: `, code(`lipgrad work ${study.id} --function module:name`)];
}

const fact = ([term, figure, detail]) =>
  el("div", {}, el("dt", {}, term), el("dd", {}, figure), el("dd.hint", {}, detail));

function factsOf(study, history) {
  const { best, bound, counts } = study;
  const left = hungSeconds(study, history) === null ? study.seconds_left : null;
  const extreme = study.direction === "maximize" ? "Highest value" : "Lowest value";
  const failedPart = `${number((100 * counts.failed) / finishedTrials(study), 2)}% of the trials`;
  const excluded = Object.entries(study.excluded).map(([why, n]) => (n ? `, ${count(n)} ${why}` : ""));
  const proof = bound && (bound.value === null ? "nothing is proven" : `bound ${number(bound.value)}`);
  return [
    [best?.feasible === false ? "Least infeasible" : extreme, number(best?.f, 7), best ? `trial ${best.id}` : "no result yet"],
    ["Trials", count(finishedTrials(study)), `of ${count(study.max_trials)}${excluded.join("")}`],
    counts.failed ? ["Failed", badge("failed", count(counts.failed)), failedPart] : ["Failed", "0", ""],
    ["Workers", count(study.workers), `${counted(study.leased, "trial")} out`],
    ["Time left", duration(left), left === null ? "" : "at the present pace"],
    bound ? ["Proven gap", number(bound.gap, 3), proof] : ["Method", study.method, study.phase],
  ];
}
