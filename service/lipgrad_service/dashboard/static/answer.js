// The best design in full, beside the runner-up optima, and the limits that it rests on.

import { badge, card, el, fill, hint, scroller } from "./dom.js";
import { counted, limits, number } from "./format.js";
import { F, constraints, entryFor, isFree, linear, named, parameters, position, reported } from "./quantities.js";

const RIVALS = 3; // Shown at first.
const SAME = 0.01; // Of each range. An optimum this close to the best point is that point.

/** The local optima other than the best point. */
export function runnersUp({ study, minima }) {
  const free = parameters(study).filter((p) => isFree(p) && !study.best?.fit?.undetermined.includes(p.name));
  const differs = (m) => free.some((p) => Math.abs(position(p.of(m), p) - position(p.of(study.best), p)) > SAME);
  return study.best ? minima.items.filter(differs) : [];
}

export function answer(page) {
  const [verdict, grid, notes] = [el("p.notice.bad"), el("table.design"), el("div.notes")];
  const frame = scroller("Best design", ".whole", grid);
  let showsAll = false;
  const more = el("button", { click() { showsAll = !showsAll; draw(); } });

  function draw() {
    const { study, history } = page;
    const { best } = study;
    const others = runnersUp(page);
    frame.hidden = !best;
    more.hidden = others.length <= RIVALS;
    verdict.hidden = best?.feasible !== false;
    if (!best) return fill(notes, hint("It appears with the first result."));
    const withInfo = (design) => ({ ...design, info: history?.trials.find((trial) => trial.id === design.id)?.info });
    fill(more, showsAll ? "Show fewer" : `Show ${others.length} runners-up`);
    fill(verdict, "No result is feasible. This one is the nearest.");
    fill(grid, ...comparison(page, [best, ...others.slice(0, showsAll ? undefined : RIVALS)].map(withInfo)));
    fill(notes, ...breaches(best), ...prices(study), ...fitNote(best), ...(others.length ? [] : [hint(whyAlone(page.minima))]));
  }
  return { node: card(["Best design", more], verdict, frame, notes), draw };
}

const whyAlone = ({ reason }) => (reason ? `There are no local optima to compare, because ${reason}.` : "No other local optimum has been found.");

/** A row for each quantity, and a column for each design. */
function comparison({ study, trialLink }, designs) {
  const [best, ...others] = designs;
  const error = (text) => (best.fit ? el("span.error", {}, text) : "");
  const heading = (text, design, beside = () => "") =>
    el("th.number", { scope: "col" }, el("div", {}, text, beside("")), trialLink(design.id), beside("± standard error"));
  const head = el(
    "tr", {},
    el("td"),
    heading(best.feasible ? "Best" : "Nearest", best, error),
    el("th.range", { scope: "col" }, "Limits"),
    ...others.map((design, i) => heading(`Runner-up ${i + 1}`, design)),
  );
  const row = (q) => el(
    "tr", {},
    el("th", { scope: "row" }, q.formula ?? q.name),
    el("td.number.best", { title: q.of(best) ?? false }, number(q.of(best), q === F ? 9 : 7), error(errorOf(q, best))),
    el("td.range", {}, q.kind ? el("div.limits", {}, gauge(q, designs), standing(q, best)) : ""),
    ...others.map((design) => el("td.number", {}, number(q.of(design), q === F ? 9 : 5), q === F ? behind(design, best) : "")),
  );
  const group = (title, quantities) =>
    el("tbody", {}, el("tr", {}, el("th.group", { colspan: head.cells.length, scope: "rowgroup" }, el("span", {}, title))), ...quantities.map(row));
  const groups = [
    ["Parameters", parameters(study)],
    ["Constraints", [...constraints(study), ...linear(study)]],
    ["Other outputs", reported(designs)],
  ].filter(([, quantities]) => quantities.length);
  return [el("thead", {}, head), el("tbody", {}, row(F)), ...groups.map((entry) => group(...entry))];
}

function behind(design, best) {
  const gap = design.f - best.f;
  if (!gap) return "";
  const part = Math.abs(gap / best.f);
  return el("div.hint", {}, `${gap < 0 ? "−" : "+"}${part < 10 ? `${number(100 * part, 2)}%` : number(Math.abs(gap), 3)}`);
}

function errorOf(quantity, { fit }) {
  const error = fit && quantity.kind === "bound" && isFree(quantity) ? named(fit.standard_errors, quantity) : undefined;
  return error === undefined ? "" : `± ${number(error, 2)}`;
}

function standing(quantity, best) {
  const active = entryFor(best.active, quantity);
  if (entryFor(best.violated, quantity)) return badge("failed", "violated");
  if (active) return badge("pending", quantity.kind === "bound" ? `at its ${active.side === "low" ? "lower" : "upper"} bound` : "active");
  if (quantity.kind !== "bound") return el("span.hint", {}, "met");
  if (best.fit?.undetermined.includes(quantity.name)) return badge("failed", "undetermined");
  return el("span.hint", {}, !isFree(quantity) ? "fixed" : quantity.scale === "log" ? "log scale" : "");
}

/** A parameter's track is its range. A constraint's reaches beyond the limits, where it is red. */
function gauge(quantity, designs) {
  const { low, high, kind } = quantity;
  if (kind === "bound" && !isFree(quantity)) return "";
  const values = designs.map(quantity.of);
  const track = kind === "bound" ? quantity : trackAround(quantity, values);
  const at = (value) => 100 * Math.min(Math.max(position(value, track), 0), 1);
  const [from, to] = [low === null ? 0 : at(low), high === null ? 100 : at(high)];
  const { active, violated } = designs[0];
  const tone = entryFor(violated, quantity) ? ".bad" : entryFor(active, quantity) ? ".warn" : "";
  const marks = values.map((value, i) => el(i ? "span.mark.other" : `span.mark${tone}`, { style: `left:${at(value)}%` })).reverse();
  const end = (limit, sign) => el("span.end", {}, limit === null ? "" : (kind === "bound" ? "" : sign) + number(limit, 4));
  const allowed = el("span.allowed", { style: `left:${from}%;right:${100 - to}%` });
  const ends = low === high ? [end(null), end(high, "= ")] : [end(low, "≥ "), end(high, "≤ ")];
  const title = limits(quantity) + (quantity.tolerance ? `, with a tolerance of ${number(quantity.tolerance, 2)}` : "");
  return el("div.gauge", { title }, ends[0], el("span.track", {}, allowed, ...marks), ends[1]);
}

function trackAround({ low, high, tolerance = 1e-6 }, values) {
  const all = [low, high, ...values].filter((value) => value !== null);
  const [least, greatest] = [Math.min(...all), Math.max(...all)];
  const isBand = low !== null && high !== null && low < high;
  const size = Math.max(greatest - least, isBand ? 0 : Math.max(Math.abs(low ?? high), 100 * tolerance)) || 1;
  const margin = size / 6;
  if (low === null) return { low: greatest - size, high: greatest + margin };
  if (high === null) return { low: least - margin, high: least + size };
  const middle = least / 2 + greatest / 2;
  return { low: middle - size / 2 - margin, high: middle + size / 2 + margin };
}

const list = (title, items) => (items.length ? [el("h3", {}, title), el("ul", {}, ...items.map((item) => el("li", {}, ...item)))] : []);
const term = (name) => el("strong", {}, name);

const breaches = ({ violated }) =>
  list("What it breaks", violated.map(({ name, value, side, limit }) => [
    term(name), ` is ${number(Math.abs(value - limit), 3)} ${side === "low" ? "below" : "above"} its limit of ${number(limit)}.`,
  ]));

/** Multipliers have different units, so each is also given for a small step, and sorted by that. */
function prices(study) {
  const limited = [...parameters(study), ...constraints(study), ...linear(study)];
  const rows = study.best.active.map((active) => {
    const quantity = limited.find((q) => entryFor([active], q));
    const step = (Math.abs(active.limit) || (active.kind === "bound" ? quantity.high - quantity.low : 0)) / 100;
    return { ...active, name: quantity.formula ?? active.name, step, gain: active.multiplier * step };
  });
  const improve = study.direction === "maximize" ? "raises" : "lowers";
  return list("What relaxing a limit would buy, to first order", rows.sort((a, b) => b.gain - a.gain).map((row) => {
    const { name, kind, side, limit, multiplier, step, gain } = row;
    const move = `: ${side === "low" ? "lowering" : "raising"} its ${kind === "bound" ? "bound" : "limit"} from ${number(limit)}`;
    if (!multiplier) return [term(name), move, multiplier === null ? " buys an unknown amount, as a derivative is missing." : " buys nothing."];
    const [rate, relaxed] = [`${number(multiplier, 3)} per unit`, number(limit + (side === "low" ? -step : step))];
    return [term(name), move, step ? ` to ${relaxed} ${improve} f by ${number(gain, 3)} (${rate}).` : ` ${improve} f by ${rate}.`];
  }));
}

function fitNote({ fit, f, residual_count: residuals }) {
  if (!fit) return [];
  const size = `A fit of ${counted(residuals, "residual")} with a root mean square of ${number(Math.sqrt(f / residuals), 3)}`;
  const loose = fit.undetermined.length ? ` The data do not determine ${fit.undetermined.join(", ")}.` : "";
  return [hint(`${size}, and ${counted(fit.degrees_of_freedom, "degree")} of freedom. The standard errors take no account of limits.${loose}`)];
}
