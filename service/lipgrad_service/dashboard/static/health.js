// A study's state as a person would put it: one that runs without workers is not doing well.

import { secondsSince } from "./api.js";
import { badge } from "./dom.js";
import { STOP_REASONS, finishedTrials } from "./format.js";

const BETWEEN_TRIALS = 3; // Seconds for which a worker may hold none.
const OVERDUE = { seconds: 10, times: 5 }; // At least so long, and so many times the longest success.

/** The seconds for which a running study has had no trial out, or null if it is being served. */
export function idleSeconds(study) {
  if (study.state !== "running" || study.leased) return null;
  const seconds = Math.max(secondsSince(study.updated_at), 0);
  return seconds >= BETWEEN_TRIALS || !finishedTrials(study) ? seconds : null;
}

/** The age of the newest trial that is out, if all are overdue. A hung simulator keeps its lease. */
export function hungSeconds(study, history) {
  if (study.state !== "running" || !study.leased || !history) return null;
  const lengths = (state) =>
    history.leases
      .filter((lease) => lease.state === state)
      .map((lease) => (Date.parse(lease.finished_at ?? history.now) - Date.parse(lease.started_at)) / 1000);
  const [out, done] = [lengths("live"), lengths("accepted")];
  if (!out.length || done.length < 5) return null;
  const newest = Math.min(...out);
  return newest > Math.max(OVERDUE.seconds, OVERDUE.times * Math.max(...done)) ? newest : null;
}

export function stateBadge(study, history) {
  if (idleSeconds(study) !== null) return finishedTrials(study) ? badge("failed", "stalled") : badge("paused", "waiting for workers");
  return hungSeconds(study, history) === null ? badge(study.state) : badge("failed", "stalled");
}

export const stopReason = (study) => STOP_REASONS[study.stop_reason] ?? study.stop_reason;
