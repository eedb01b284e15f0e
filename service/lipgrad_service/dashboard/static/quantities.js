// All that is a number in a trial, in one form for tables and charts. `of(trial)` gives its value
// or undefined, and `key` is its column in the export, by which the server sorts.

const numeric = (value) => (typeof value === "number" ? value : undefined);

export const ID = { key: "id", name: "trial", of: (trial) => trial.id };
export const F = { key: "f", name: "f", of: (trial) => numeric(trial.f) };

/** One for each entry of an array, which has its `index` in the array `whole`. */
const entries = (declared) =>
  declared.flatMap((item) =>
    item.size
      ? Array.from({ length: item.size }, (_, index) => ({ ...item, name: `${item.name}[${index}]`, whole: item.name, index }))
      : [{ ...item, whole: item.name }],
  );

/** An entry's part of an object by name, which has an array as a list. */
export function named(values, { whole, index }) {
  const held = values?.[whole];
  return numeric(Array.isArray(held) ? held[index] : held);
}

export const parameters = (study) =>
  entries(study.parameters).map((p, place) => ({ ...p, kind: "bound", key: `x.${p.name}`, place, of: (trial) => trial.x[place] }));

export const constraints = (study) =>
  entries(study.constraints).map((c) => ({ ...c, kind: "constraint", key: `constraint.${c.name}`, of: (trial) => named(trial.constraints, c) }));

/** `name` is what the server calls a row, and `formula` what it says. */
export function linear(study) {
  const inputs = parameters(study);
  return study.linear.map(({ coefficients: given, low, high }, i) => {
    const factor = (p) => (Array.isArray(given) ? given[p.place] : numeric(given[p.name]) ?? named(given, p));
    const terms = inputs.map((p) => [factor(p), p]).filter(([a]) => a);
    const words = terms.map(([a, p]) => `${a < 0 ? "−" : "+"} ${Math.abs(a) === 1 ? "" : `${Math.abs(a)} `}${p.name}`);
    function of(trial) {
      const parts = terms.map(([a, p]) => a * p.of(trial));
      const sum = parts.reduce((total, part) => total + part);
      return Math.abs(sum) < 1e-10 * Math.hypot(...parts) ? 0 : sum; // Terms that cancel leave rounding.
    }
    return { kind: "linear", name: `linear[${i}]`, formula: words.join(" ").replace(/^\+ /, ""), low, high, of };
  });
}

/** The top-level numbers in these trials' `info`. */
export function reported(trials, most = 50) {
  const numbers = (info) => (Array.isArray(info) ? [] : Object.keys(info ?? {}).filter((name) => numeric(info[name]) !== undefined));
  const names = [...new Set(trials.flatMap((trial) => numbers(trial.info)))].slice(0, most);
  return names.map((name) => ({ key: `info.${name}`, name: `info.${name}`, of: (trial) => numeric(trial.info?.[name]) }));
}

export const isFree = (parameter) => parameter.low < parameter.high;

/** Where a value lies from `low`, at 0, to `high`, at 1. Halves keep a range of ±1e308 finite. */
export function position(value, { low, high, scale }) {
  const straight = scale === "log" ? Math.log : (x) => x / 2;
  return low === high ? 0.5 : (straight(value) - straight(low)) / (straight(high) - straight(low));
}

/** A parameter has its own scale. An output gets a logarithmic one if it needs and allows it. */
export function scaleOf(quantity, values) {
  const [least, greatest] = [Math.min(...values), Math.max(...values)];
  return quantity.scale ?? (quantity !== ID && least > 0 && greatest > 50 * least ? "log" : "linear");
}

/** Its entry in a best point's `active` or `violated`, if it has one. */
export const entryFor = (list, { kind, name }) => list.find((entry) => entry.name === name && (entry.kind ?? "constraint") === kind);

/** The best comes last, and so is drawn on top. */
export const worstFirst = (trials, { direction }) => trials.toSorted((a, b) => (direction === "maximize" ? a.f - b.f : b.f - a.f));
