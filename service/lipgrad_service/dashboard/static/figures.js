// Each figure turns data into the arguments of a chart's `draw`: caption, traces and axes.

import { count, counted, date, number, value } from "./format.js";
import { colour, literal, localTime } from "./plot.js";
import { F, scaleOf, worstFirst } from "./quantities.js";

const SOURCES = {
  partition: "#4c8ed9", scout: "#8d99ab", probe: "#b279d6",
  descent: "#e8873a", suggested: "#2fae8f", known: "#b9a22e",
};
const OUTCOMES = { accepted: "good", live: "accent", failed: "bad", expired: "warn" };
const TIMELINE_ROWS = 24;
const TIME_AXIS = { title: "local time", type: "date", nticks: 4, tickangle: 0 };

export const dots = (name, points, x, y, marker, text) => ({
  name, uid: name.replaceAll(" ", "-"), marker, mode: "markers", hoverinfo: "text",
  x: points.map(x), y: points.map(y), text: points.map(text), customdata: points.map((point) => point.id),
});

export function bestMark(best, x, y, text) {
  const marker = { symbol: "star", size: 16, color: colour("text"), line: { color: colour("card"), width: 1 } };
  return dots(best?.feasible === false ? "least infeasible" : "best", best ? [best] : [], x, y, marker, text);
}

/** Over several decades, a logarithmic axis has labels at powers of ten alone, so that none collide. */
export function axisOf(quantity, values = [quantity.low, quantity.high]) {
  const type = scaleOf(quantity, values);
  const decades = Math.log10(Math.max(...values) / Math.min(...values));
  const ticks = type === "log" ? { tickformat: "~g", dtick: decades > 2 ? Math.ceil(decades / 6) : undefined } : {};
  return { title: literal(quantity.name), type, ...ticks };
}

/** The distances are logarithmic, and the best value itself lies on a line of its own beneath them. */
function distanceAxis(distances) {
  const exponents = distances.filter((distance) => distance > 0).map(Math.log10);
  const [low, high] = exponents.length ? [Math.floor(Math.min(...exponents)), Math.ceil(Math.max(...exponents))] : [0, 0];
  const stride = Math.ceil((high - low + 1) / 7);
  const ticks = Array.from({ length: Math.ceil((high - low) / stride) + 1 }, (_, i) => low + i * stride);
  const floor = low - stride;
  return {
    height: (distance) => (distance > 0 ? Math.log10(distance) : floor),
    axis: { title: "distance from the best f", tickvals: [floor, ...ticks], ticktext: ["best", ...ticks.map((e) => number(10 ** e, 1))] },
  };
}

/** Until a result is feasible, progress is in the violation. From then on it is in f. */
export function progress(study, { improvements, now }, measure, along) {
  if (!improvements.length) return ["This appears with the first result."];
  const last = improvements.at(-1);
  const counting = study.counts.completed - study.excluded.retracted - study.excluded.outside;
  const end = { ...last, results: Math.max(counting, last.results), at: study.state === "running" ? now : study.updated_at };
  const steps = [...improvements.filter((step) => step.feasible === last.feasible), end];
  const distance = (step) => Math.min(Math.abs(step.f - last.f), Number.MAX_VALUE);
  let [height, y] = [(step) => step.f, axisOf({ name: "best f" }, steps.map((step) => step.f))];
  if (measure === "distance" && !last.feasible) {
    height = (step) => step.violation;
    y = axisOf({ name: "violation, in tolerances" }, steps.map(height));
  } else if (measure === "distance") {
    const scale = distanceAxis(steps.map(distance));
    [height, y] = [(step) => scale.height(distance(step)), scale.axis];
  }
  const detail = (step) => (step.feasible ? `${number(distance(step), 3)} from the best` : `${number(step.violation, 3)} tolerances off`);
  const trace = {
    uid: "progress", hoverinfo: "text", mode: "lines+markers",
    x: steps.map((step) => (along === "time" ? localTime(step.at) : step.results)),
    y: steps.map(height),
    text: steps.map((step) => `trial ${step.trial}<br>f = ${value(step, 17)}<br>${detail(step)}`),
    customdata: steps.map((step) => step.trial),
    line: { shape: "hv", color: colour(last.feasible ? "accent" : "bad") },
    marker: { size: steps.map((step) => (step === end ? 0 : 6)), opacity: 1, line: { width: 0 } },
  };
  const isLong = end.results > Math.max(30 * last.results, 100) || end.results > 2000;
  const x = along === "time" ? TIME_AXIS : axisOf({ name: "results", scale: isLong ? "log" : "linear" }, [1, end.results]);
  const start = !last.feasible ? "No result is feasible, so this follows the least infeasible one. "
    : steps[0].results > 1 ? `Result ${count(steps[0].results)} was the first feasible one. `
    : "";
  const caption = `${start}The last improvement came on ${date(last.at)}, and ${counted(end.results - last.results, "result")} since.`;
  return [caption, [trace], { x, y, view: [measure, along, x.type, y.type].join() }];
}

export function sampleNote({ counts, excluded }, { trials, is_sample: isSample }) {
  if (isSample) return `A sample of ${count(trials.length)} of the ${count(counts.completed + counts.failed + counts.pending)} trials.`;
  return `All ${counted(trials.length, "trial")}${excluded.retracted + excluded.outside ? " that count" : ""}.`;
}

/** A failed trial has no outputs, so it stands at the far end of an axis that shows one. */
export function scatter(study, history, isSelected, { best, others }, p, q, colouring) {
  const { trials } = history;
  if (!trials.length) return ["This appears with the first trial."];
  const [across, up] = [p, q].map((quantity) => trials.map(quantity.of).filter((v) => v !== undefined));
  const [x, y] = [[p, across], [q, up]].map(([quantity, values]) => {
    const edge = Math.max(...values);
    return (t) => quantity.of(t) ?? (t.state === "failed" ? edge : null);
  });
  const shown = [...new Set([p, q])].filter((quantity) => quantity !== F);
  const text = (t) => [`trial ${t.id}`, `f = ${value(t)}`, ...shown.map((s) => `${literal(s.name)} = ${number(s.of(t))}`)].join("<br>");
  const placed = trials.filter((t) => isSelected(t) && (t.state === "failed" ? (p.of(t) ?? q.of(t)) !== undefined : x(t) !== null && y(t) !== null));
  const layer = (name, points, marker) => dots(name, points, x, y, { size: 6, ...marker }, text);
  const feasible = worstFirst(placed.filter((t) => t.feasible), study);
  const failed = placed.filter((t) => t.state === "failed");
  const traces = [
    layer("infeasible", placed.filter((t) => t.feasible === false), { symbol: "diamond-open", color: colour("amber") }),
    ...(colouring === "source"
      ? Object.entries(SOURCES).map(([name, color]) => layer(name, feasible.filter((t) => t.source === name), { color }))
      : [{ ...layer("completed", feasible, byRank(feasible, study)), showlegend: false }]),
    layer("failed", failed, { symbol: "x", color: colour("bad") }),
    layer("pending", placed.filter((t) => t.state === "pending"), { symbol: "circle-open", size: 9, color: colour("soft") }),
    layer("other optima", others, { symbol: "star", size: 12, color: colour("good"), line: { color: colour("card"), width: 1 } }),
    bestMark(best, x, y, text),
  ].filter((trace) => trace.x.length);
  const shapes = [...limitLines(p, "x", "y"), ...limitLines(q, "y", "x")];
  const notes = [
    sampleNote(study, history),
    trials.every(isSelected) ? "" : "Only those selected above are shown.",
    shapes.length ? "A dashed line is a limit." : "",
    failed.some((t) => p.of(t) === undefined || q.of(t) === undefined) ? "Failed trials have no outputs, and stand at the edge." : "",
  ];
  const axes = { x: axisOf(p, across), y: axisOf(q, up) };
  return [notes.filter(Boolean).join(" "), traces, { ...axes, shapes, view: [p.key, q.key, axes.x.type, axes.y.type].join() }];
}

const limitLines = ({ kind, low, high }, along, other) =>
  (kind === "constraint" ? [low, high] : []).filter((limit) => limit !== null).map((limit) => ({
    type: "line", layer: "below", line: { color: colour("bad"), width: 1, dash: "dash" },
    [`${along}0`]: limit, [`${along}1`]: limit, [`${other}ref`]: "paper", [`${other}0`]: 0, [`${other}1`]: 1,
  }));

/** Colours go by rank, so that a few huge values do not leave all the others looking alike. */
function byRank(trials, { direction }) {
  const isFalling = direction === "minimize";
  const sorted = isFalling ? trials.toReversed() : trials;
  const ranks = [0, 0.25, 0.5, 0.75, 1].map((part) => Math.round(part * (sorted.length - 1)));
  const ticks = new Map(ranks.map((rank) => [number(sorted[rank]?.f, 4), rank])); // No label twice.
  return {
    color: isFalling ? [...trials.keys()].reverse() : [...trials.keys()],
    reversescale: isFalling,
    colorscale: [[0, colour("worst")], [1, colour("accent")]],
    colorbar: { thickness: 8, outlinewidth: 0, xpad: 4, tickvals: [...ticks.values()], ticktext: [...ticks.keys()] },
  };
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
      hoverinfo: "text", customdata: own.map((lease) => lease.trial),
    };
  });
  const ticktext = workers.map((worker) => literal(worker || "unnamed", 16));
  const margin = Math.max(5 - workers.length, 1) / 2; // Lest a lone worker's bars fill the chart.
  const y = { tickvals: [...workers.keys()], ticktext, range: [workers.length - 1 + margin, -margin], fixedrange: true };
  const some = all.length > workers.length ? `, for ${workers.length} of their ${all.length} workers` : "";
  return [`The latest ${counted(leases.length, "attempt")}${some}.`, traces, { x: TIME_AXIS, y }];
}
