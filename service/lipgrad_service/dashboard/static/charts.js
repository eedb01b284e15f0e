// The charts of a study's history: their cards and controls.

import { runnersUp } from "./answer.js";
import { card, choice } from "./dom.js";
import * as figures from "./figures.js";
import { parallelCoordinates } from "./parallel.js";
import { chart } from "./plot.js";
import { F, ID, constraints, isFree, parameters, reported } from "./quantities.js";

const plain = (...names) => names.map((name) => [name, name]);

export function charts(page) {
  const [progress, scatter, timeline] = ["Progress", "One quantity against another", "Workers over time"].map((label) => chart(label, page.openTrial));
  const parallel = parallelCoordinates(page, drawScatter);
  const measure = choice("Show", [["distance", "distance from best"], ["value", "best value"]], drawProgress);
  const along = choice("By", plain("results", "time"), drawProgress);
  const [across, up] = firstPair(page.study);
  const x = choice("Across", options(), drawScatter, across.key);
  const y = choice("Up", options(), drawScatter, up.key);
  const colouring = choice("Colour by", plain("value", "source"), drawScatter);

  function quantities() {
    return [F, ...parameters(page.study), ...constraints(page.study), ...reported(page.history?.trials ?? []), ID];
  }

  function options() {
    return quantities().map(({ key, name }) => [key, name]);
  }

  /** Those of the sample, which have their `info`. */
  function optima() {
    const sampled = (design) => page.history.trials.find((trial) => trial.id === design.id) ?? design;
    return { best: page.study.best && sampled(page.study.best), others: runnersUp(page).map(sampled) };
  }

  function drawProgress() {
    return page.history && progress.draw(...figures.progress(page.study, page.history, measure.value, along.value));
  }

  function drawScatter() {
    if (!page.history) return;
    const all = quantities();
    const [p, q] = [x, y].map(({ value }) => all.find(({ key }) => key === value) ?? F);
    return scatter.draw(...figures.scatter(page.study, page.history, parallel.isSelected, optima(), p, q, colouring.value));
  }

  async function draw() {
    if (!page.history) return;
    for (const menu of [x, y]) menu.offer(options());
    parallel.show(optima());
    await Promise.all([drawProgress(), drawScatter(), timeline.draw(...figures.timeline(page.history))]);
  }

  return {
    draw,
    progress: card(["Progress", measure.node, along.node], ...progress.nodes),
    parallel: parallel.node,
    scatter: card(["Trade-offs", x.node, y.node, colouring.node], ...scatter.nodes),
    workers: card("Workers", ...timeline.nodes),
  };
}

/** f against the constraint that holds it most, or else the plane of a study that has only two parameters. */
function firstPair(study) {
  const [limited, free] = [constraints(study), parameters(study).filter(isFree)];
  const holding = [...(study.best?.violated ?? []), ...(study.best?.active ?? [])].map(({ name }) => name);
  if (limited.length) return [limited.find(({ name }) => holding.includes(name)) ?? limited[0], F];
  return free.length === 2 ? free : [free[0] ?? ID, F];
}
