// Each function turns data into the arguments of a chart's `draw`: caption, traces and axes.

import { count, number, value } from "./format.js";
import { colour, literal, localTime } from "./plot.js";

const WAITING = ["This appears with the first result."];
const SOURCES = {
  partition: "#4c8ed9", scout: "#8d99ab", probe: "#b279d6",
  descent: "#e8873a", suggested: "#2fae8f", known: "#b9a22e",
};
const OUTCOMES = { accepted: "good", live: "accent", failed: "bad", expired: "warn" };
const TIMELINE_ROWS = 24;
const TIME_AXIS = { title: "local time", type: "date", nticks: 4, tickangle: 0 };

const dots = (name, points, x, y, marker, text) => ({
  name, uid: name, marker, mode: "markers", hoverinfo: "text",
  x: points.map(x), y: points.map(y), text: points.map(text),
});

const parameterAxis = ({ name, scale }) => ({ title: literal(name), type: scale });

export function progress(study, { improvements, now }, byTime) {
  if (!improvements.length) return WAITING;
  const last = improvements.at(-1);
  const end = { ...last, results: study.counts.completed, at: study.state === "running" ? now : study.updated_at };
  const steps = [...improvements, end.results < last.results ? last : end];
  const line = (name, own, style) => ({
    name, uid: name, hoverinfo: "text", mode: "lines+markers", showlegend: !improvements[0].feasible,
    x: own.map((step) => (byTime ? localTime(step.at) : step.results)),
    y: own.map((step) => step.f),
    text: own.map((step) => `${value(step, 9)}<br>trial ${step.trial}`),
    line: { shape: "hv", ...style },
    marker: { size: own.map((step) => (step === end ? 0 : 6)), opacity: 1, line: { width: 0 } },
  });
  const traces = [
    line("feasible", steps.filter((step) => step.feasible), { color: colour("accent") }),
    line("infeasible", steps.filter((step) => !step.feasible), { color: colour("bad"), dash: "dot" }),
  ].filter((trace) => trace.x.length);
  const values = steps.map((step) => step.f).sort((a, b) => a - b);
  const [low, high] = [values[0], values.at(-1)];
  const many = study.counts.completed > 30 * last.results || study.counts.completed > 2000;
  const since = Math.max(study.counts.completed - last.results, 0);
  const x = byTime ? TIME_AXIS : { title: "results", type: many ? "log" : "linear" };
  const y = { title: "best f", type: low > 0 && high > 30 * low ? "log" : "linear" };
  const caption = byTime
    ? `The last improvement came on ${new Date(last.at).toLocaleString()}.`
    : `${count(improvements.length)} improvements, and ${count(since)} results since the last.`;
  const warning = last.feasible ? "" : "No result is feasible, so this is f at the least infeasible one. ";
  return [warning + caption, traces, { x, y, view: x.type + y.type }];
}

function star(study, i, j) {
  const marker = { symbol: "star", size: 15, color: colour("text"), line: { color: colour("card"), width: 1 } };
  const best = study.best ? [study.best] : [];
  const name = study.best?.feasible === false ? "least infeasible" : "best";
  return dots(name, best, (t) => t.x[i], (t) => t.x[j], marker, (t) => `${name}: ${number(t.f, 9)}`);
}

/** With one parameter on both axes, the second axis shows f instead. */
export function scatter(study, { trials }, i, j, bySource) {
  if (!trials.length) return ["This appears with the first trial."];
  const [p, q] = [study.parameters[i], study.parameters[j]];
  const text = (t) =>
    `trial ${t.id} (${t.source})<br>f = ${value(t)}<br>` +
    `${literal(p.name)} = ${number(t.x[i])}<br>${literal(q.name)} = ${number(t.x[j])}`;
  const layer = (name, keep, marker) =>
    dots(name, trials.filter(keep), (t) => t.x[i], (t) => (i === j ? t.f : t.x[j]), { size: 6, ...marker }, text);
  const isDone = (t) => t.feasible === true;
  const done = bySource
    ? Object.entries(SOURCES).map(([name, color]) => layer(name, (t) => isDone(t) && t.source === name, { color }))
    : [{ ...layer("completed", isDone, byRank(trials.filter(isDone), study.direction)), showlegend: false }];
  done.push(layer("infeasible", (t) => t.feasible === false, { symbol: "diamond-open", color: colour("soft") }));
  const others = [
    layer("failed", (t) => t.state === "failed", { symbol: "x", color: colour("bad") }),
    layer("pending", (t) => t.state === "pending", { symbol: "circle-open", size: 9, color: colour("warn") }),
    star(study, i, j),
  ];
  const total = study.counts.completed + study.counts.failed + study.counts.pending;
  const caption = trials.length < total
    ? `A sample of ${count(trials.length)} of the ${count(total)} trials, with every improvement.`
    : `All ${count(trials.length)} trials.`;
  const y = i === j ? { title: "f" } : parameterAxis(q);
  return [caption, i === j ? done : [...done, ...others], { x: parameterAxis(p), y, view: `${i} ${j}` }];
}

/** Colours go by rank, so that a few huge values do not leave all the others looking alike. */
function byRank(trials, direction) {
  const sorted = trials.map((t) => t.f).sort((a, b) => a - b);
  const ranks = new Map(sorted.map((f, rank) => [f, rank]));
  const tickvals = [0, 0.25, 0.5, 0.75, 1].map((part) => Math.round(part * (sorted.length - 1)));
  return {
    color: trials.map((t) => ranks.get(t.f)),
    colorscale: "Viridis",
    reversescale: direction === "minimize",
    colorbar: { thickness: 10, outlinewidth: 0, tickvals, ticktext: tickvals.map((rank) => number(sorted[rank], 3)) },
  };
}

export function partition(study, { boxes, through }, i, j) {
  if (!boxes.length) return ["The partition begins after the first few trials."];
  const outline = (name, divided, style) => {
    const own = boxes.filter((box) => box.divided === divided);
    return {
      name, uid: name, mode: "lines", hoverinfo: "skip", line: { width: 0.7, color: colour("accent") }, ...style,
      x: own.flatMap(({ x: [a, b] }) => [a, b, b, a, a, null]),
      y: own.flatMap(({ y }) => (i === j ? [0, 0, 1, 1, 0, null] : [y[0], y[0], y[1], y[1], y[0], null])),
    };
  };
  const traces = [outline("box", false), outline("divided further", true, { fill: "toself", fillcolor: `${colour("accent")}30` })];
  const held = study.parameters
    .map((p, k) => (k !== i && k !== j && p.low < p.high ? `${p.name} = ${number(through[k], 4)}` : null))
    .filter(Boolean);
  const where = held.slice(0, 8).join(", ") + (held.length > 8 ? ", …" : "");
  const anchor = !study.best ? "centre" : study.best.feasible ? "best point" : "least infeasible point";
  const caption = held.length
    ? `A slice of the ${count(study.boxes)} boxes through the ${anchor}, at ${where}.`
    : `The ${count(study.boxes)} boxes.`;
  const x = { ...parameterAxis(study.parameters[i]), showgrid: false };
  const y = i === j ? { visible: false } : { ...parameterAxis(study.parameters[j]), showgrid: false };
  return [caption, i === j ? traces : [...traces, star(study, i, j)], { x, y, view: `${i} ${j}` }];
}

/** The hull's edges are straight in d, and so curved on its logarithmic axis. */
function edges({ x: d, y: F }, steps = 24) {
  const [x, y] = [[], []];
  for (let k = 1; k < d.length; k++) {
    for (let step = 0; step <= steps; step++) {
      x.push(d[k - 1] * (d[k] / d[k - 1]) ** (step / steps));
      y.push(F[k - 1] + ((F[k] - F[k - 1]) * (x.at(-1) - d[k - 1])) / (d[k] - d[k - 1]));
    }
  }
  return { x, y };
}

export function diagram(study, slice) {
  if (!slice.diagram.length) return ["This appears when the partition has its first result."];
  const layer = (name, points, marker) =>
    dots(name, points, (p) => p.d, (p) => p.F, marker, (p) => `d = ${number(p.d, 3)}<br>F = ${number(p.F)}`);
  const hull = layer("nondominated", slice.diagram.filter((p) => p.on_hull), { size: 8, color: colour("accent") });
  const others = layer("other boxes", slice.diagram.filter((p) => !p.on_hull), { size: 4, color: colour("soft") });
  const of = study.direction === "maximize" ? "−f" : "f";
  return [
    `Some of the lowest boxes of each size. F is the least value of the linear model of ${of} in a box. ` +
      "Boxes on the hull are split next.",
    [others, hull, { ...edges(hull), mode: "lines", line: { color: colour("accent") }, hoverinfo: "skip", showlegend: false }],
    { x: { title: "d, half the squared diagonal", type: "log" }, y: { title: "F" } },
  ];
}

export function timeline({ leases, now }) {
  if (!leases.length) return ["This appears when a worker takes its first trial."];
  const all = [...new Set(leases.map((lease) => lease.worker).reverse())];
  const workers = all.slice(0, TIMELINE_ROWS).sort();
  const shown = leases.filter((lease) => workers.includes(lease.worker));
  const traces = [...new Set(shown.map((lease) => lease.state))].sort().map((state) => {
    const own = shown.filter((lease) => lease.state === state);
    const color = colour(OUTCOMES[state] ?? "soft");
    return {
      name: state, uid: state, type: "bar", orientation: "h", width: 0.6, offset: -0.3, showlegend: true,
      marker: { color, opacity: 0.75, line: { color, width: 1 } },
      base: own.map((lease) => localTime(lease.started_at)),
      x: own.map((lease) => Math.max(Date.parse(lease.finished_at ?? now) - Date.parse(lease.started_at), 1)),
      y: own.map((lease) => workers.indexOf(lease.worker)),
      hovertext: own.map((lease) => `trial ${lease.trial}: ${state}<br>${literal(lease.worker)}`),
      hoverinfo: "text",
    };
  });
  const ticktext = workers.map((worker) => literal(worker || "unnamed", 16));
  const y = { tickvals: [...workers.keys()], ticktext, range: [workers.length - 0.5, -0.5], fixedrange: true };
  const some = all.length > workers.length ? `, for ${workers.length} of their ${all.length} workers` : "";
  return [`The latest ${count(leases.length)} attempts${some}.`, traces, { x: TIME_AXIS, y }];
}
