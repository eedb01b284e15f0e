// Parallel coordinates: a line for each trial. Plotly's need WebGL and `eval`, so these are our own.
// The lines are on a canvas and the axes are elements. Where columns would not fit, axes are rows.

import { card, el, fill, hint } from "./dom.js";
import { sampleNote } from "./figures.js";
import { count, number, value } from "./format.js";
import { colour } from "./plot.js";
import { F, constraints, entryFor, isFree, parameters, position, reported, scaleOf, worstFirst } from "./quantities.js";

const [CONSTRAINTS, REPORTED] = [10, 3]; // The most axes for each.
const NARROWEST_COLUMN = 62; // px
const REACH = 6; // px, from the pointer to a line.
const KINDS = { best: "text", "other optima": "good", feasible: "accent", infeasible: "amber", failed: "bad" };

const kindOf = (trial) => (trial.state === "failed" ? "failed" : trial.feasible ? "feasible" : "infeasible");
const clamp = (part) => Math.min(Math.max(part, 0), 1);

/** `onSelect` is called when the visitor has narrowed or widened the selection. */
export function parallelCoordinates(page, onSelect) {
  const [canvas, highlight, rails] = [el("canvas"), el("canvas"), el("div.rails")];
  const area = el("div.parallel", { role: "img", "aria-label": "Parallel coordinates", hidden: "", pointermove: hover, click: pick }, canvas, highlight, rails);
  const [legend, caption] = [el("div.bar.legend"), hint("Loading…")];
  const clear = el("button", { hidden: "", click: () => select(() => ranges.clear()) }, "Clear selection");
  const ranges = new Map(); // The selected part of each axis, by its key.
  const hiddenKinds = new Set();
  let [axes, lines, optima, layout] = [[], [], null, null];

  const isSelected = (trial) =>
    !hiddenKinds.has(kindOf(trial)) &&
    axes.every((axis) => {
      const range = ranges.get(axis.key);
      return !range || (axis.at(trial) >= range[0] && axis.at(trial) <= range[1]);
    });

  function select(change) {
    change();
    draw();
    onSelect();
  }

  function show(found) {
    const { study, history } = page;
    const done = history.trials.filter((trial) => trial.state !== "pending");
    const feasible = worstFirst(done.filter((trial) => trial.feasible), study);
    optima = found;
    axes = axesOf(study, done);
    lines = [
      ...done.filter((trial) => !trial.feasible).map((trial) => ({ trial, kind: kindOf(trial), strength: 0.5 })),
      ...feasible.map((trial, rank) => ({ trial, kind: "feasible", strength: 0.25 + (rank / feasible.length) ** 2 })),
      ...optima.others.map((trial) => ({ trial, kind: "other optima", width: 1.5 })),
      ...(optima.best ? [{ trial: optima.best, kind: "best", width: 2.5 }] : []),
    ];
    area.hidden = !done.length;
    fill(rails, ...axes.map(rail));
    fill(legend, ...Object.keys(KINDS).filter((kind) => lines.some((line) => line.kind === kind)).map(key));
    draw();
  }

  function key(kind) {
    const change = ({ target }) => select(() => (target.checked ? hiddenKinds.delete(kind) : hiddenKinds.add(kind)));
    const box = el("input", { type: "checkbox", checked: !hiddenKinds.has(kind) && "", style: `accent-color:var(--${KINDS[kind]})`, change });
    const names = { best: !optima.best?.feasible && "least infeasible", feasible: !page.study.constraints.length && "completed" };
    return el("label", {}, box, names[kind] || kind);
  }

  function rail(axis) {
    const limits = axis.limits.map((limit) => el("span.limit", { style: `--at:${position(limit, axis)}` }));
    return el(
      "div.rail", {},
      el("span.name", { title: axis.name }, axis.name),
      el("span.high", {}, axis.ends[1]),
      el("span.line", { "data-key": axis.key, pointerdown: brush }, ...limits, el("span.chosen", { hidden: "" })),
      el("span.low", {}, axis.ends[0]),
    );
  }

  /** Dragging along an axis selects a part of it, and a click there lets go. */
  function brush(start) {
    const line = start.currentTarget;
    const partAt = ({ clientX, clientY }) => {
      const box = line.getBoundingClientRect();
      return clamp(layout.inRows ? (clientX - box.left) / box.width : (box.bottom - clientY) / box.height);
    };
    const from = partAt(start);
    function follow(event) {
      const to = partAt(event);
      if (Math.abs(to - from) < 0.01) ranges.delete(line.dataset.key);
      else ranges.set(line.dataset.key, [Math.min(from, to), Math.max(from, to)]);
      draw();
    }
    line.setPointerCapture(start.pointerId);
    line.onpointermove = follow;
    line.onpointerup = follow;
    line.onlostpointercapture = () => select(() => (line.onpointermove = line.onpointerup = null));
  }

  /** Where each axis begins and ends within the area, as the style sheet has placed it. */
  function measure() {
    const inRows = area.clientWidth < NARROWEST_COLUMN * axes.length;
    area.classList.toggle("rows", inRows);
    const frame = area.getBoundingClientRect();
    const places = [...rails.querySelectorAll(".line")].map((line) => {
      const box = line.getBoundingClientRect();
      const [left, top] = [box.left - frame.left, box.top - frame.top];
      return (part) => (inRows ? [left + part * box.width, top + box.height / 2] : [left + box.width / 2, top + (1 - part) * box.height]);
    });
    const path = (trial) => axes.flatMap((axis, k) => (axis.at(trial) === undefined ? [] : [places[k](axis.at(trial))]));
    return { inRows, path };
  }

  function blank(sheet) {
    [sheet.width, sheet.height] = [area.clientWidth * devicePixelRatio, area.clientHeight * devicePixelRatio];
    const pen = sheet.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    return (points, style) => {
      Object.assign(pen, style).beginPath();
      points.forEach((point) => pen.lineTo(...point));
      pen.stroke();
    };
  }

  function draw() {
    if (area.hidden) return optima && fill(caption, "This appears with the first result.");
    layout = measure();
    const stroke = blank(canvas);
    const colours = Object.fromEntries(Object.entries(KINDS).map(([kind, name]) => [kind, colour(name)]));
    const crowd = lines.filter((line) => !line.width);
    for (const line of lines) line.isShown = !hiddenKinds.has(line.kind) && (line.width > 0 || isSelected(line.trial));
    const selected = crowd.filter((line) => line.isShown).length;
    const ink = Math.min(4 / Math.sqrt(selected), 1); // The more lines, the fainter each.
    for (const line of lines.filter(({ isShown }) => isShown)) {
      line.points = layout.path(line.trial);
      const globalAlpha = line.width ? 1 : Math.min(ink * line.strength * (line.kind === "failed" ? 3 : 1), 1);
      stroke(line.points, { strokeStyle: colours[line.kind], lineWidth: line.width ?? 1, globalAlpha });
    }
    for (const chosen of rails.querySelectorAll(".chosen")) {
      const range = ranges.get(chosen.parentNode.dataset.key);
      chosen.hidden = !range;
      if (range) chosen.style.cssText = `--from:${range[0]};--to:${range[1]}`;
    }
    clear.hidden = !ranges.size;
    const some = selected < crowd.length ? ` ${count(selected)} selected.` : "";
    fill(caption, `${sampleNote(page.study, page.history)}${some} Better ones are stronger. Drag along an axis to select, and click a line to open its trial.`);
  }

  function lineAt({ clientX, clientY, target }) {
    if (target.closest(".line")) return undefined;
    const frame = area.getBoundingClientRect();
    const pointer = [clientX - frame.left, clientY - frame.top];
    const [u, v] = layout.inRows ? [1, 0] : [0, 1]; // From axis to axis, and along them.
    let [nearest, least] = [undefined, REACH];
    for (const line of lines.filter(({ isShown }) => isShown)) {
      const k = line.points.findIndex((point) => point[u] > pointer[u]);
      if (k < 1) continue;
      const [a, b] = line.points.slice(k - 1);
      const off = Math.abs(a[v] + ((b[v] - a[v]) * (pointer[u] - a[u])) / (b[u] - a[u]) - pointer[v]);
      if (off <= (line.width ? REACH : least)) [nearest, least] = [line, off];
    }
    return nearest;
  }

  function hover(event) {
    const line = lineAt(event);
    blank(highlight)(line?.points ?? [], { strokeStyle: colour(KINDS[line?.kind]), lineWidth: 3.5 });
    area.title = line ? `trial ${line.trial.id}: ${line.kind === "failed" ? "failed" : `f = ${value(line.trial)}`}` : "";
  }

  function pick(event) {
    const line = lineAt(event);
    if (line) page.openTrial(line.trial.id);
  }

  area.addEventListener("pointerleave", () => blank(highlight));
  const node = card(["Parallel coordinates", clear, legend], area, caption);
  new ResizeObserver(() => requestAnimationFrame(draw)).observe(area);
  return { node, show, isSelected };
}

/** The free parameters, the constraints with those that hold the best point first, some of `info`, and f. */
function axesOf(study, trials) {
  const holds = (c) => Number(Boolean(study.best && entryFor([...study.best.active, ...study.best.violated], c)));
  const all = constraints(study);
  const chosen = all.toSorted((c, d) => holds(d) - holds(c)).slice(0, CONSTRAINTS);
  const outputs = [...all.filter((c) => chosen.includes(c)), ...reported(trials, REPORTED), F];
  const inputs = parameters(study).filter(isFree).map((p) => ({ ...p, limits: [], ends: [p.low, p.high].map((end) => number(end, 3)) }));
  return [...inputs, ...outputs.map((quantity) => outputAxis(quantity, trials, study.best))].map((axis) => ({
    ...axis,
    at: (trial) => (axis.of(trial) === undefined ? undefined : clamp(position(axis.of(trial), axis))),
  }));
}

/** A few values far beyond the others would flatten them, so those are drawn at the axis's end. */
function outputAxis(quantity, trials, best) {
  const limits = [quantity.low, quantity.high].filter((limit) => limit != null);
  const values = trials.map(quantity.of).filter((v) => v !== undefined).sort((a, b) => a - b);
  if (!values.length) return { ...quantity, limits: [], ends: ["", ""] };
  const kept = [...limits, (best && quantity.of(best)) ?? values[0]];
  const scale = scaleOf(quantity, [...values, ...kept]);
  const span = (tail) => ({ low: Math.min(values[tail], ...kept), high: Math.max(values.at(-1 - tail), ...kept) });
  const [whole, usual] = [span(0), span(Math.floor(values.length / 20))];
  const isStretched = scale === "linear" && usual.low < usual.high && whole.high - whole.low > 5 * (usual.high - usual.low);
  const { low, high } = isStretched ? usual : whole;
  const ends = [(low > whole.low ? "≤ " : "") + number(low, 3), (high < whole.high ? "≥ " : "") + number(high, 3)];
  return { ...quantity, low, high, scale, limits, ends };
}
