// The table of trials, which the server sorts, filters and pages, and the causes of failures.

import { call, paced, unlessAway } from "./api.js";
import { badge, card, choice, el, fill, hint, table } from "./dom.js";
import { number, shortened, took } from "./format.js";
import { F, ID, constraints, parameters, reported } from "./quantities.js";

const PAGE = 15;
const RECENT_FAILURES = 100;
const STATES = {
  all: {},
  feasible: { feasible: true, excluded: false },
  infeasible: { feasible: false, excluded: false },
  completed: { state: "completed" },
  failed: { state: "failed" },
  pending: { state: "pending" },
  counting: { excluded: false },
  "not counting": { excluded: true },
};
const SOURCES = ["partition", "scout", "probe", "descent", "suggested", "known"];

export function trialBadge({ state, feasible, excluded, constraints: outputs }) {
  if (excluded) return badge("excluded", excluded);
  if (!Object.keys(outputs ?? {}).length) return badge(state);
  return feasible ? badge("completed", "feasible") : badge("pending", "infeasible");
}

export function trialTable(page) {
  const [rows, empty] = [table("Trials", ".whole.trials"), hint("Loading…")];
  let sort = { key: ID.key, order: "descending" };
  let starts = []; // The `after` of each page that was turned.
  let next = null;
  let requests = 0;

  async function load() {
    const request = ++requests;
    state.offer(states());
    const filters = {
      ...STATES[state.value],
      ...(source.value && { source: source.value }),
      ...(worker.value.trim() && { worker: worker.value.trim() }),
    };
    const query = new URLSearchParams({ ...filters, sort: sort.key, order: sort.order, limit: PAGE, after: starts.at(-1) ?? 0 });
    const found = await call(`${page.path}/trials?${query}`);
    if (request !== requests) return;
    next = found.next;
    show(found.items);
    fill(empty, Object.keys(filters).length ? "No trial matches." : "Trials appear when a worker asks for them.");
    empty.hidden = found.items.length > 0;
    // Unlike `disabled`, this leaves the keyboard's focus where it is.
    earlier.ariaDisabled = starts.length === 0;
    later.ariaDisabled = next === null;
    rows.node.ariaBusy = false;
  }

  function show(trials) {
    const { study, history } = page;
    const numbers = [...parameters(study), ...constraints(study), ...reported([...(history?.trials ?? []), ...trials])];
    const hasErrors = trials.some((trial) => trial.error);
    const columns = [
      sortable(ID), ["State"], sortable(F), ...(hasErrors ? [["Error"]] : []),
      ...numbers.map(sortable), ["Source"], ["Worker"], ["Took", "number"],
    ];
    rows.show(columns, trials.map((trial) => [
      page.trialLink(trial.id, String(trial.id)),
      trialBadge(trial),
      number(trial.f, 9),
      ...(hasErrors ? [shortened(headline(trial.error ?? ""), 40)] : []),
      ...numbers.map((quantity) => number(quantity.of(trial), 5)),
      trial.source,
      trial.worker || "–",
      took(trial),
    ]));
  }

  /** The first click on f puts the best on top. */
  function sortable({ key, name }) {
    const first = key === ID.key || (key === F.key && page.study.direction === "maximize") ? "descending" : "ascending";
    function click() {
      sort = { key, order: sort.key !== key ? first : sort.order === "ascending" ? "descending" : "ascending" };
      go([]);
    }
    return [el("button.sort", { click }, name), "number", sort.key === key ? sort.order : null];
  }

  function go(pages) {
    [starts, next] = [pages, null];
    rows.node.ariaBusy = true;
    load().catch(unlessAway);
  }

  function states() {
    const applies = (name) => (name.endsWith("feasible") ? page.study.constraints.length : !name.endsWith("counting") || page.study.revisions);
    return Object.keys(STATES).filter(applies).map((name) => [name, name]);
  }

  const state = choice("State", states(), () => go([]));
  const source = choice("Source", [["", "all"], ...SOURCES.map((name) => [name, name])], () => go([]));
  const worker = el("input", { type: "search", placeholder: "Worker's name", "aria-label": "Worker", maxlength: 200, change: () => go([]) });
  const earlier = el("button", { click: () => go(starts.slice(0, -1)) }, "Previous");
  const later = el("button", { click: () => next !== null && go([...starts, next]) }, "Next");
  const node = card(["Trials", state.node, source.node, worker, el("div.joined", {}, earlier, later)], empty, rows.node);
  return { node, refresh: paced(load) };
}

const headline = (error) => error.split("\n")[0].replace(/ \(kept in .*/, "").slice(0, 120);

/** The commonest causes among the latest failures. Messages that differ in numbers count as one. */
export function failureCauses(page) {
  const rows = table("Causes of failure");
  const node = card("Why trials fail", rows.node);
  node.hidden = true;

  const update = paced(async () => {
    const query = `state=failed&order=newest&limit=${RECENT_FAILURES}`;
    const failed = page.study.counts.failed ? (await call(`${page.path}/trials?${query}`)).items : [];
    const kinds = new Map();
    for (const trial of failed) {
      const kind = headline(trial.error ?? "").replace(/[\d.]{2,}/g, "");
      kinds.set(kind, [...(kinds.get(kind) ?? []), trial]);
    }
    const commonest = [...kinds.values()].sort((a, b) => b.length - a.length).slice(0, 5);
    rows.show(
      [["Cause", "text"], ["Latest", "number"], ["Recent trials", "number"]],
      commonest.map(([latest, ...rest]) => [headline(latest.error ?? "no message"), page.trialLink(latest.id), rest.length + 1]),
    );
    node.hidden = !commonest.length;
  });
  return { node, refresh: () => update(page.study.counts.failed) };
}
