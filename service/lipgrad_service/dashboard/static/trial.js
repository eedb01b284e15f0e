// One trial in full, with every digit and every attempt.

import { outcomes } from "./actions.js";
import { call, paced, unlessAway } from "./api.js";
import { badge, el, fill, hint, json, notify, table, terms } from "./dom.js";
import { date, limits, number, took } from "./format.js";
import { constraints, parameters } from "./quantities.js";
import { retraction } from "./revisions.js";
import { trialBadge } from "./trials.js";

const EXCLUSIONS = {
  retracted: "This result has been retracted, and does not count.",
  outside: "This point is outside the study's present bounds or linear constraints. It counts again if they return.",
};
const TONES = { accepted: "completed", live: "pending", failed: "failed", expired: "failed" };

export function trialDialog(page) {
  const { message, attempt } = outcomes(page);
  const [title, state, body] = [el("h2", { id: "trial-title" }), el("span.rest"), el("div")];
  const retry = el("button", { click: attempt(queueAgain) }, "Retry");
  const form = retraction(page, attempt);
  const retract = el("button", { click: () => form.show(shown) }, "Retract…");
  const close = el("button", { click: () => node.close(), autofocus: "" }, "Close");
  const sheet = el("div", {}, el("div.bar.actions", {}, title, state, retry, retract, close), message, form.node, body);
  const node = el("dialog", { "aria-labelledby": "trial-title", click: ({ target }) => target === node && node.close() }, sheet);
  let [id, shown] = [];

  async function load() {
    const wanted = id;
    const { items: [trial] } = await call(`${page.path}/trials?after=${wanted - 1}&limit=1`);
    if (!trial || wanted !== id) return;
    shown = trial;
    fill(state, trialBadge(trial));
    fill(body, ...details(page.study, trial));
    retry.hidden = !page.mayChange || trial.state === "completed" || trial.excluded !== null;
    retract.hidden = !page.mayChange || trial.state !== "completed" || trial.excluded === "retracted";
  }

  async function queueAgain() {
    await call(`${page.path}/retry`, { method: "POST", body: { trials: [id] } });
    return "It is queued again.";
  }

  function open(trial) {
    id = trial;
    fill(title, `Trial ${id}`);
    fill(state);
    fill(body, hint("Loading…"));
    notify(message, "");
    retry.hidden = retract.hidden = form.node.hidden = true;
    node.showModal();
    load().catch(unlessAway);
  }

  const update = paced(load);
  return { node, open, refresh: (version) => node.open && update(version) };
}

function section(title, columns, rows) {
  const found = table(title, ".whole");
  found.show(columns, rows);
  return rows.length ? [found.node] : [];
}

function details(study, trial) {
  const inputs = parameters(study).map((p) => [p.name, String(p.of(trial)), number(trial.gradient?.[p.place])]);
  const outputs = trial.constraints ? constraints(study).map((c) => [c.name, String(c.of(trial)), limits(c)]) : [];
  return [
    trial.excluded ? el("p.notice", {}, EXCLUSIONS[trial.excluded]) : "",
    terms([["f", trial.f], ["source", trial.source], ["residuals", trial.residual_count]]),
    ...section("Parameters", [["Parameter", "text"], ["Value", "number"], ["Gradient", "number"]], inputs),
    ...section("Constraints", [["Constraint", "text"], ["Value", "number"], ["Limits", "number"]], outputs),
    ...(trial.info === null ? [] : [el("h3", {}, "Info"), json(trial.info)]),
    ...(trial.leases.length ? [el("h3", {}, "Attempts"), el("ol.attempts", {}, ...trial.leases.map((lease) => attemptItem(lease, trial)))] : []),
  ];
}

function attemptItem(lease, trial) {
  const length = lease.finished_at ? ` for ${took(lease)}` : "";
  const hasOwnInfo = lease.info !== null && JSON.stringify(lease.info) !== JSON.stringify(trial.info);
  return el(
    "li", {},
    badge(TONES[lease.state] ?? "finished", lease.state),
    ` on ${lease.worker || "an unnamed worker"}, from ${date(lease.started_at, "medium")}${length}`,
    lease.f === undefined ? "" : `, with f = ${lease.f}`,
    lease.error ? el("pre", {}, lease.error) : "",
    hasOwnInfo ? json(lease.info) : "",
  );
}
