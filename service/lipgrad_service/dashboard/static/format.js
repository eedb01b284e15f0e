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

export const counted = (n, noun, plural = `${noun}s`) => `${count(n)} ${n === 1 ? noun : plural}`;

export const date = (iso, timeStyle = "short") =>
  iso && new Date(iso).toLocaleString(undefined, { dateStyle: "medium", timeStyle });

export const day = (iso) => new Date(iso).toLocaleDateString(undefined, { dateStyle: "medium" });

export const took = ({ started_at, finished_at }) =>
  duration(finished_at && (Date.parse(finished_at) - Date.parse(started_at)) / 1000);

export const shortened = (text, most) => (text.length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);

export function limits({ low, high }) {
  if (low === null) return `≤ ${number(high)}`;
  if (high === null) return `≥ ${number(low)}`;
  return low === high ? `= ${number(low)}` : `${number(low)} … ${number(high)}`;
}

/** The value of a result, which never stands alone if the result breaks a constraint. */
export const value = (result, digits) => number(result?.f, digits) + (result?.feasible === false ? " (infeasible)" : "");
