export const count = (n) => n.toLocaleString("en");

export function number(value, digits = 6) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  const rounded = Number(value.toPrecision(digits));
  return size !== 0 && (size < 1e-4 || size >= 1e7) ? rounded.toExponential() : String(rounded);
}

export function duration(seconds) {
  if (seconds === null) return "–";
  for (const [unit, size] of [["days", 86400], ["h", 3600], ["min", 60]]) {
    if (seconds >= 2 * size) return `${Math.round(seconds / size)} ${unit}`;
  }
  return `${number(seconds, seconds < 10 ? 1 : 2)} s`;
}

export const STOP_REASONS = {
  max_trials: "the budget is spent",
  target: "the target is reached",
  patience: "it stopped improving",
  gap: "the gap is proven",
  exhausted: "no distinct point is left",
};

export const finishedTrials = (study) => study.counts.completed + study.counts.failed;

/** Parameters or constraints, with one for each entry of an array. */
export const entries = (declared) =>
  declared.flatMap((item) =>
    item.size ? Array.from({ length: item.size }, (_, i) => ({ ...item, name: `${item.name}[${i}]`, size: undefined })) : [item],
  );

/** The value of a result, which never stands alone if the result breaks a constraint. */
export const value = (result, digits) => number(result?.f, digits) + (result?.feasible === false ? " (infeasible)" : "");
