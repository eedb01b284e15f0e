// The paged table of trials, newest first.

import { ApiError, call } from "./api.js";
import { badge, card, choice, el, fill, hint, table } from "./dom.js";
import { duration, number, value } from "./format.js";

const PAGE = 20;
const RECENT_FAILURES = 100;
const STATES = ["all", "failed", "pending", "completed"];

export function trialTable(path, names) {
  const rows = table("Trials", [
    ["Trial", "number"], ["State"], ["f", "number"], ["Message", "text"], ["Source"], ["Worker"],
    ["Took", "number"], ...names.map((name) => [name, "number"]),
  ]);
  const empty = hint("Loading…");
  let starts = []; // The `after` of each page that was turned.
  let next = null;
  let requests = 0;

  async function refresh() {
    const request = ++requests;
    const query = new URLSearchParams({ order: "newest", limit: PAGE, after: starts.at(-1) ?? 0 });
    if (filter.index) query.set("state", STATES[filter.index]);
    const page = await call(`${path}/trials?${query}`);
    if (request !== requests) return;
    next = page.next;
    rows.show(page.items.map(row));
    fill(empty, filter.index ? `No trial is ${STATES[filter.index]}.` : "Trials appear when a worker asks for them.");
    empty.hidden = page.items.length > 0;
    // Unlike `disabled`, this leaves the keyboard's focus where it is.
    newer.ariaDisabled = starts.length === 0;
    older.ariaDisabled = next === null;
  }

  function go(pages) {
    [starts, next] = [pages, null];
    refresh().catch((error) => {
      if (!(error instanceof ApiError)) throw error; // The page's own refresh reports an outage.
    });
  }

  const filter = choice("Show", STATES, () => go([]));
  const newer = el("button", { click: () => go(starts.slice(0, -1)) }, "Newer");
  const older = el("button", { click: () => next !== null && go([...starts, next]) }, "Older");
  const controls = el("div.bar", {}, filter.node, el("span.rest"), newer, older);
  return { node: card("Trials", controls, empty, rows.node), refresh };
}

const headline = (error) => error.split("\n")[0].replace(/ \(kept in .*/, "").slice(0, 120);
const message = (error) => el("details", {}, el("summary", {}, headline(error)), el("pre", {}, error));

/** The commonest causes among the latest failures. Messages that differ in numbers count as one. */
export function failureCauses(path) {
  const rows = table("Causes of failure", [["Cause, with its latest message", "text"], ["Recent trials", "number"]], ".short");
  const node = card("Why trials fail", rows.node);
  node.hidden = true;
  let seen = 0;

  async function refresh({ counts }) {
    if (counts.failed === seen) return;
    const page = await call(`${path}/trials?state=failed&order=newest&limit=${RECENT_FAILURES}`);
    const groups = new Map();
    for (const { error } of page.items) {
      const kind = headline(error ?? "").replace(/[\d.]{2,}/g, "");
      groups.set(kind, [...(groups.get(kind) ?? []), error ?? ""]);
    }
    const commonest = [...groups.values()].sort((a, b) => b.length - a.length).slice(0, 5);
    rows.show(commonest.map((errors) => [message(errors[0]), errors.length]));
    node.hidden = !commonest.length;
    seen = counts.failed;
  }
  return { node, refresh };
}

function row(trial) {
  const took = trial.finished_at && (Date.parse(trial.finished_at) - Date.parse(trial.started_at)) / 1000;
  return [
    trial.id,
    badge(trial.state),
    value(trial, 9),
    trial.error ? message(trial.error) : "",
    trial.source,
    trial.worker || "–",
    duration(took),
    ...trial.x.map((x) => number(x)),
  ];
}
