// What a visitor can do to a study as a whole.

import { call, download, unlessAway } from "./api.js";
import { el, fill, notify } from "./dom.js";
import { count, counted } from "./format.js";
import { stopReason } from "./health.js";

/** `attempt` makes an event's handler from an action, whose result or refusal `message` shows. */
export function outcomes(page) {
  const message = el("p.notice", { role: "status", hidden: "" });
  const attempt = (action) => async (event) => {
    event.preventDefault();
    try {
      notify(message, (await action()) ?? "");
    } catch (error) {
      unlessAway(error);
      notify(message, `That did not work: ${error.message}.`);
    }
    await page.refresh().catch(unlessAway);
  };
  return { message, attempt };
}

export function actionBar(page) {
  const { message, attempt } = outcomes(page);
  const change = (body) => call(page.path, { method: "PATCH", body });
  const more = el("input", { type: "number", min: 1, value: 100, required: "", "aria-label": "Trials to add" });

  async function pauseOrResume() {
    await change({ state: page.study.state === "paused" ? "running" : "paused" });
  }

  async function extend() {
    const study = await change({ max_trials: page.study.max_trials + more.valueAsNumber });
    if (study.stop_reason) return `The budget is ${count(study.max_trials)} now, but the study stays finished: ${stopReason(study)}.`;
  }

  async function retryFailed() {
    const { ids } = await call(`${page.path}/retry`, { method: "POST", seconds: 3600 });
    return `Queued ${counted(ids.length, "failed trial")} again.`;
  }

  async function save(format) {
    notify(message, "Exporting…");
    const href = URL.createObjectURL(await download(`${page.path}/export?format=${format}`));
    el("a", { href, download: `${page.study.name}.${format}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }

  const toggle = el("button", { click: attempt(pauseOrResume) });
  const retry = el("button", { click: attempt(retryFailed) }, "Retry failed");
  const changing = [toggle, retry, el("form.joined", { submit: attempt(extend) }, el("button", {}, "Extend by"), more)];
  const saving = el(
    "div.joined",
    {},
    el("button", { click: attempt(() => save("csv")) }, "Export CSV"),
    el("button", { click: attempt(() => save("jsonl")), "aria-label": "Export JSON Lines" }, "JSON Lines"),
  );
  return {
    message,
    node: el("div.bar.actions", {}, ...(page.mayChange ? changing : []), saving),
    draw() {
      fill(toggle, page.study.state === "paused" ? "Resume" : "Pause");
      toggle.hidden = page.study.state === "finished";
      retry.hidden = !page.study.counts.failed;
    },
  };
}
