// Retracting results, and the record of all that has been changed in a study.

import { allItems, call, paced } from "./api.js";
import { el, fill, folded, hint, table } from "./dom.js";
import { counted, date, limits, shortened } from "./format.js";

/** A form that asks before it acts, since a retraction is for good. `show` offers it for a trial. */
export function retraction(page, attempt) {
  const [own, all, again] = [{ type: "radio", name: "which", checked: "" }, { type: "radio", name: "which" }, { type: "checkbox" }]
    .map((attributes) => el("input", attributes));
  const worker = el("span");
  const byWorker = el("label", {}, all, worker);
  const cancel = el("button", { type: "button", click: () => (node.hidden = true) }, "Cancel");
  const node = el(
    "form.retraction",
    { hidden: "", submit: attempt(retract), "aria-label": "Retraction" },
    el("label", {}, own, "This result"),
    byWorker,
    el("label", {}, again, "Evaluate the points again"),
    hint("A retracted result stays on record, but never counts again."),
    el("div.bar", {}, el("button.grave", {}, "Retract"), cancel),
  );
  let trial;

  async function retract() {
    const which = all.checked ? { worker: trial.worker } : { trials: [trial.id] };
    const done = await call(`${page.path}/retract`, { method: "POST", body: { ...which, again: again.checked }, seconds: 3600 });
    node.hidden = true;
    return `Retracted ${counted(done.ids.length, "result")}${done.again.length ? `, and queued ${counted(done.again.length, "trial")}` : ""}.`;
  }

  function show(shown) {
    trial = shown;
    node.reset();
    fill(worker, `All results of the worker ${trial.worker}`);
    byWorker.hidden = !trial.worker;
    node.hidden = false;
    own.focus();
  }
  return { node, show };
}

export function revisions(page) {
  const rows = table("Changes");
  const node = folded("Changes", rows.node);
  node.hidden = true;
  const update = paced(async () => {
    const found = (await allItems(`${page.path}/revisions`)).reverse();
    rows.show([["When"], ["Who"], ["What", "text"]], found.map((r) => [date(r.at), r.author, el("div", {}, ...events(r).map((text) => el("div", {}, text)))]));
  });
  function refresh() {
    node.hidden = !page.study.revisions;
    if (node.open) update(page.study.revisions);
  }
  node.addEventListener("toggle", refresh);
  return { node, refresh };
}

function events({ changed, retracted, worker, again }) {
  const trials = (ids) => `${ids.length === 1 ? "trial" : "trials"} ${shortened(ids.join(", "), 80)}`;
  return [
    ...(retracted.length ? [`Retracted ${trials(retracted)}${worker === null ? "" : `, from the worker ${worker}`}`] : []),
    ...(again.length ? [`Queued ${trials(again)} to evaluate points again`] : []),
    ...Object.entries(changed).flatMap(([key, { old, new: now }]) => differences(key, old, now)),
  ];
}

function differences(key, old, now) {
  if (key === "linear") return [`The linear constraints changed, from ${old.length} to ${counted(now.length, "row")}`];
  if (!Array.isArray(now)) return [`${key}: from ${old ?? "none"} to ${now ?? "none"}`];
  const stated = (item) => limits(item) + (item.scale === "log" ? " (log)" : "") + (item.tolerance === undefined ? "" : ` within ${item.tolerance}`);
  return now.flatMap((item, i) => (stated(item) === stated(old[i]) ? [] : [`${item.name}: from ${stated(old[i])} to ${stated(item)}`]));
}
