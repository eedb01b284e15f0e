// All studies, and who holds the workers of each queue.

import { allItems, call, secondsSince } from "./api.js";
import { badge, card, code, el, fill, hint, table } from "./dom.js";
import { count, counted, date, day, duration, finishedTrials, number, value } from "./format.js";
import { stateBadge } from "./health.js";

const ORDER = ["running", "paused", "finished"];
const STUDIES = [
  ["Study", "text"], ["Owner"], ["State"], ["Trials", "number"], ["Best", "number"], ["Workers", "number"],
  ["Failed", "number"], ["Time left", "number"], ["Created"], ["Last change"],
];
const QUEUES = [
  ["Queue", "text"], ["User"], ["Weight", "number"], ["Studies", "number"], ["Trials out", "number"], ["Share", "number"],
];

export function overview() {
  const [studies, queues] = [table("Studies", ".stacked"), table("Queues", ".stacked")];
  const [noStudies, noQueues] = [hint("Loading…"), hint("Loading…")];
  const search = el("input", { type: "search", placeholder: "Name, owner, queue or state", "aria-label": "Search", input: list });
  let all;

  function list() {
    if (!all) return;
    const words = search.value.toLowerCase().split(/\s+/);
    const found = all.filter((study) => {
      const text = [study.name, study.id, study.owner, study.queue, study.state, stateBadge(study).textContent];
      return words.every((word) => text.join("\n").toLowerCase().includes(word));
    });
    studies.show(STUDIES, found.map(studyRow));
    if (all.length) fill(noStudies, "No study matches.");
    else fill(noStudies, "There are no studies yet. ", code("lipgrad study create FILE"), " makes one.");
    noStudies.hidden = found.length > 0;
  }

  async function refresh() {
    const [found, inUse] = await Promise.all([allItems("studies"), call("queues")]);
    all = found.reverse().sort((a, b) => ORDER.indexOf(a.state) - ORDER.indexOf(b.state));
    list();
    const shares = inUse.items.flatMap(shareRows);
    queues.show(QUEUES, shares);
    fill(noQueues, "A queue appears here while one of its studies is running.");
    noQueues.hidden = shares.length > 0;
  }

  const nodes = [
    el("h1", {}, "Overview"),
    card(["Studies", search], noStudies, studies.node),
    card("Queues", noQueues, queues.node),
  ];
  return { title: "Overview", nodes, refresh };
}

function ago(iso) {
  const seconds = secondsSince(iso);
  return seconds < 120 ? "just now" : seconds < 2 * 86400 ? `${duration(seconds)} ago` : day(iso);
}

function studyRow(study) {
  const done = finishedTrials(study);
  const warned = study.warnings.length ? [", ", badge("paused", counted(study.warnings.length, "warning"))] : [];
  return [
    el("a", { href: `#/studies/${study.id}` }, study.name),
    study.owner,
    el("span", {}, stateBadge(study), ...warned),
    el("span", {}, `${count(done)} / ${count(study.max_trials)}`, el("progress", { value: done, max: study.max_trials, "aria-label": "Budget spent" })),
    value(study.best),
    count(study.workers),
    study.counts.failed ? badge("failed", count(study.counts.failed)) : "0",
    duration(study.seconds_left),
    el("span", { title: date(study.created_at) }, day(study.created_at)),
    el("span", { title: date(study.updated_at) }, ago(study.updated_at)),
  ];
}

function shareRows(queue) {
  const total = queue.shares.reduce((sum, share) => sum + share.leased, 0);
  return queue.shares.map((share) => [
    queue.provider ? `${queue.name} (shared)` : queue.name,
    share.user,
    number(share.weight),
    count(share.studies),
    count(share.leased),
    total ? `${Math.round((100 * share.leased) / total)}%` : "–",
  ]);
}
