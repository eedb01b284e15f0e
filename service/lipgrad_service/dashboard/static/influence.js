// The parameters, ranked by how far each moves f.

import { call, paced } from "./api.js";
import { card, el, fill, hint, table } from "./dom.js";
import { counted, number } from "./format.js";
import { isFree, parameters } from "./quantities.js";

const MEASURES = { overall: "Over the whole box", near_best: "Near the best point" };

export function influence(page) {
  const [rows, caption] = [table("Influence", ".ranking"), hint("Loading…")];
  let found;
  let order = "overall";

  function draw() {
    if (!found.overall) {
      rows.show([], []);
      return fill(caption, "This appears with the first result that has a gradient.");
    }
    const by = found[order] ?? found.overall;
    const ranked = parameters(page.study).filter(isFree).sort((p, q) => by[q.place] - by[p.place]);
    const columns = Object.entries(MEASURES).map(([key, title]) => [
      el("button.sort", { click() { order = key; draw(); } }, title), "", found[key] === by ? "descending" : null,
    ]);
    rows.show([["Parameter", "text"], ...columns], ranked.map((p) => [p.name, bar(found.overall, p), bar(found.near_best, p)]));
    const near = found.near_best
      ? `and how far it changes when that parameter alone leaves the best point by ${100 * found.step}% of the range`
      : "while the gradients near the best point are too few to tell";
    fill(caption, `How far f typically rises and falls along each parameter's range, ${near}. From ${counted(found.gradients, "gradient")}.`);
  }

  const update = paced(async () => {
    found = await call(`${page.path}/influence`);
    draw();
  });
  const refresh = () => update(JSON.stringify([page.study.counts, page.study.revisions]));
  return { node: card("What matters", rows.node, caption), refresh };
}

function bar(values, { place }) {
  if (!values) return "–";
  const width = (100 * values[place]) / (Math.max(...values) || 1);
  return el("div.amount", {}, el("span", {}, el("span", { style: `width:${width}%` })), number(values[place], 2));
}
