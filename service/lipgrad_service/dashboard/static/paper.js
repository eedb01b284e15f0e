// The paper's two diagrams. Beyond three parameters they say little, and are folded away.

import { call, paced, unlessAway } from "./api.js";
import { choice, el, folded } from "./dom.js";
import { axisOf, bestMark, dots } from "./figures.js";
import { counted, number } from "./format.js";
import { chart, colour, loadPlotly } from "./plot.js";
import { isFree, parameters } from "./quantities.js";

export function paperDiagrams(page) {
  const all = parameters(page.study);
  const free = all.filter(isFree).map((p) => String(p.place));
  const options = all.map((p) => [String(p.place), p.name]);
  const x = choice("Slice across", options, reload, free[0]);
  const y = choice("Slice up", options, reload, free[1] ?? free[0]);
  const [boxes, hull] = [chart("Partition"), chart("Diagram of the boxes")];
  const node = folded(
    "The partition and the (d, F) diagram",
    el("div.pair", {}, el("div", {}, el("div.bar", {}, x.node, y.node), ...boxes.nodes), el("div", {}, ...hull.nodes)),
  );
  node.open = free.length <= 3;
  let slice;

  async function load() {
    const [i, j] = [Number(x.value), Number(y.value)];
    const [found] = await Promise.all([call(`${page.path}/slice?x=${i}&y=${j}`), loadPlotly()]);
    if (i !== Number(x.value) || j !== Number(y.value)) return;
    slice = { ...found, i, j };
    draw();
  }

  function draw() {
    if (!slice || !node.open) return;
    boxes.draw(...partition(page.study, slice));
    hull.draw(...diagram(page.study, slice));
  }

  function reload() {
    load().catch(unlessAway);
  }

  // A server may have to load a large study for them, so they are asked for only while they show.
  const update = paced(load);
  const refresh = () => node.open && update(JSON.stringify([page.study.counts, page.study.revisions]));
  node.addEventListener("toggle", () => {
    draw();
    refresh();
  });
  return { node, refresh, draw };
}

function partition(study, { boxes, through, i, j }) {
  if (!boxes.length) return ["The partition begins after the first few dozen trials."];
  const outline = (name, divided, style) => {
    const own = boxes.filter((box) => box.divided === divided);
    return {
      name, uid: name, mode: "lines", hoverinfo: "skip", line: { width: 0.7, color: colour("accent") }, ...style,
      x: own.flatMap(({ x: [a, b] }) => [a, b, b, a, a, null]),
      y: own.flatMap(({ y }) => (i === j ? [0, 0, 1, 1, 0, null] : [y[0], y[0], y[1], y[1], y[0], null])),
    };
  };
  const traces = [outline("box", false), outline("divided further", true, { fill: "toself", fillcolor: `${colour("accent")}30` })];
  const held = parameters(study)
    .map((p, k) => (k !== i && k !== j && isFree(p) ? `${p.name} = ${number(through[k], 4)}` : null))
    .filter(Boolean);
  const where = held.slice(0, 8).join(", ") + (held.length > 8 ? ", …" : "");
  const all = counted(study.boxes, "box", "boxes");
  const anchor = !study.best ? "centre" : study.best.feasible ? "best point" : "least infeasible point";
  const caption = held.length
    ? `A slice of the ${all} through the ${anchor}, at ${where}.`
    : `The ${all}.`;
  const [p, q] = [i, j].map((place) => parameters(study)[place]);
  const star = bestMark(study.best, p.of, q.of, (t) => `f = ${number(t.f, 9)}`);
  const x = { ...axisOf(p), showgrid: false };
  const y = i === j ? { visible: false } : { ...axisOf(q), showgrid: false };
  return [caption, i === j ? traces : [...traces, star], { x, y, view: `${i} ${j}` }];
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

function diagram(study, slice) {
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
