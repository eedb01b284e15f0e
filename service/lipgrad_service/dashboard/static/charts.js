// A study's charts: their cards and controls, and when they fetch and draw.

import { ApiError, call } from "./api.js";
import { card, choice, el } from "./dom.js";
import * as figures from "./figures.js";
import { chart, loadPlotly } from "./plot.js";

const REST = 4; // After drawing for a while, the charts rest this many times as long.

export function charts(path, study) {
  const names = study.parameters.map((parameter) => parameter.name);
  const free = [...names.keys()].filter((j) => study.parameters[j].low < study.parameters[j].high);
  const x = choice("Across", names, redraw, free[0] ?? 0);
  const y = choice("Up", names, redraw, free[1] ?? free[0] ?? 0);
  const colouring = choice("Colour by", ["value", "source"], redraw);
  const [byTrials, byTime, scatter, partition, diagram, timeline] = [
    "Best value by results", "Best value by time", "Trials over two parameters", "Partition",
    "Diagram of the boxes", "Workers over time",
  ].map(chart);
  let history;
  let slice = { key: null };
  let due = 0;
  let skipped = false;

  async function drawSlice() {
    const [i, j] = [x.index, y.index];
    const key = JSON.stringify([i, j, study.counts]);
    if (slice.key !== key) {
      // A server may have to load a large study first. Meanwhile the rest of the page goes on.
      const request = (slice = { key, reply: call(`${path}/slice?x=${i}&y=${j}`) });
      request.reply.catch(() => (request.key = null)).finally(() => (request.isSettled = true));
    }
    const request = slice;
    const found = await request.reply.catch((error) => {
      if (!(error instanceof ApiError)) throw error; // The page's own refresh reports an outage.
    });
    if (!found || request !== slice) return;
    partition.draw(...figures.partition(study, found, i, j));
    diagram.draw(...figures.diagram(study, found));
  }

  function draw() {
    byTrials.draw(...figures.progress(study, history, false));
    byTime.draw(...figures.progress(study, history, true));
    scatter.draw(...figures.scatter(study, history, x.index, y.index, colouring.index === 1));
    timeline.draw(...figures.timeline(history));
  }

  function redraw() {
    if (!history) return;
    draw();
    drawSlice();
  }

  async function refresh(latest) {
    study = latest;
    skipped = performance.now() < due || isLoadingSlice();
    if (performance.now() < due) return;
    await loadPlotly();
    const began = performance.now();
    history = await call(`${path}/history`);
    draw();
    if (!isLoadingSlice()) drawSlice();
    due = performance.now() + Math.min(REST * (performance.now() - began), 10_000);
  }

  const isLoadingSlice = () => slice.key !== null && !slice.isSettled;
  matchMedia("(prefers-color-scheme: dark)").onchange = redraw;

  const pair = (...cards) => el("div.pair", {}, ...cards);
  return {
    refresh,
    isBehind: () => skipped || slice.key === null,
    progress: pair(card("Best value by results", ...byTrials.nodes), card("Best value by time", ...byTime.nodes)),
    details: [
      el("div.bar", {}, x.node, y.node, colouring.node),
      pair(card("Where the trials are", ...scatter.nodes), card("Partition", ...partition.nodes)),
      pair(card("Workers", ...timeline.nodes), card("The (d, F) diagram", ...diagram.nodes)),
    ],
  };
}
