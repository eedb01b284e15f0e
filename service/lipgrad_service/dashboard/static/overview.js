// All studies, and who holds the workers of each queue.

import { allItems, call } from "./api.js";
import { badge, card, code, el, fill, hint, table } from "./dom.js";
import { count, duration, finishedTrials, number, value } from "./format.js";

const ORDER = ["running", "paused", "finished"];

export function overview() {
  const studies = table(
    "Studies",
    [
      ["Study", "text"], ["Owner"], ["State"], ["Progress"], ["Trials", "number"],
      ["Best", "number"], ["Workers", "number"], ["Failed", "number"], ["Time left", "number"],
    ],
    ".stacked",
  );
  const queues = table(
    "Queues",
    [
      ["Queue", "text"], ["User"], ["Weight", "number"], ["Studies", "number"],
      ["Trials out", "number"], ["Share", "number"],
    ],
    ".stacked",
  );
  const [noStudies, noQueues] = [hint("Loading…"), hint("Loading…")];

  async function refresh() {
    const [found, inUse] = await Promise.all([allItems("studies"), call("queues")]);
    found.reverse().sort((a, b) => ORDER.indexOf(a.state) - ORDER.indexOf(b.state));
    studies.show(found.map(studyRow));
    fill(noStudies, "There are no studies yet. ", code("lipgrad study create FILE"), " makes one.");
    noStudies.hidden = found.length > 0;
    const shares = inUse.items.flatMap(shareRows);
    queues.show(shares);
    fill(noQueues, "A queue appears here while one of its studies is running.");
    noQueues.hidden = shares.length > 0;
  }

  const nodes = [
    el("h1", {}, "Overview"),
    card("Studies", noStudies, studies.node),
    card("Queues", noQueues, queues.node),
  ];
  return { title: "Overview", nodes, refresh };
}

function studyRow(study) {
  const done = finishedTrials(study);
  const warned = study.warnings.length ? [" ", badge("failed", "warning")] : [];
  return [
    el("a", { href: `#/studies/${study.id}` }, study.name),
    study.owner,
    el("span", {}, badge(study.state), ...warned),
    el("progress", { value: done, max: study.max_trials, "aria-label": "Budget spent" }),
    `${count(done)} / ${count(study.max_trials)}`,
    value(study.best),
    study.state === "running" && !study.workers ? badge("paused", "none") : count(study.workers),
    study.counts.failed ? badge("failed", count(study.counts.failed)) : "0",
    duration(study.seconds_left),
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
