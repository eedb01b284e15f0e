// A complete lipgrad worker for Node.js 20, without dependencies.
//
//     LIPGRAD_URL=… LIPGRAD_TOKEN=… node worker.mjs STUDY objective.mjs
//
// The module's default export takes a trial, and returns a result such as {f, gradient, constraints}
// or a promise of it. Its other keys are kept in `info`. For a failure that is certain to repeat, it
// returns {error: "…", retry: false}. It runs on a thread of its own, so heartbeats go on while it
// computes. A result is kept in LIPGRAD_SPOOL until the server has it.

import { randomUUID } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { Worker, isMainThread, parentPort, workerData } from "node:worker_threads";

const GIVE_UP_AFTER = 10; // Failures before the first result.
const { LIPGRAD_URL: url, LIPGRAD_TOKEN: token, LIPGRAD_SPOOL: folder } = process.env;
const spool = path.join(folder ?? path.join(os.homedir(), ".local/state/lipgrad/spool"), "javascript");

class Refused extends Error {}

async function send(route, body, { seconds = 70, headers } = {}) {
  const response = await fetch(`${url.replace(/\/$/, "")}/v1/${route}`, {
    method: "POST",
    headers: { Authorization: `Bearer ${token}`, ...headers },
    body,
    signal: AbortSignal.timeout(1000 * seconds),
  });
  const reply = await response.json();
  if (response.ok) return reply;
  const passing = response.status >= 500 || [408, 429].includes(response.status);
  throw new (passing ? Error : Refused)(reply.detail);
}

/** Repeat through any outage, with pauses that grow and vary. */
async function post(...request) {
  for (let pause = 200; ; pause = Math.min(2 * pause, 10_000)) {
    try {
      return await send(...request);
    } catch (error) {
      if (error instanceof Refused) throw error;
      console.error(`the server is away (${error.message}); trying again`);
    }
    await sleep(pause * (0.5 + Math.random() / 2));
  }
}

/** A full disk must not stop the result from being sent. */
function keep(lease, body) {
  try {
    fs.writeFileSync(path.join(spool, `.${lease}`), body, { flush: true });
    fs.renameSync(path.join(spool, `.${lease}`), path.join(spool, lease));
  } catch (error) {
    console.error(`the result is held in memory only: ${error.message}`);
  }
}

/** What a result can do without must not get it refused. */
async function deliver(lease, body) {
  await post(`leases/${lease}/tell`, body).catch(() => {
    const { info, hessian, residual_count, ...bare } = JSON.parse(body);
    return post(`leases/${lease}/tell`, JSON.stringify(bare));
  });
  fs.rmSync(path.join(spool, lease), { force: true });
}

const complain = (error) => console.error(`refused: ${error.message}`);

async function work(study, module) {
  const thread = new Worker(new URL(import.meta.url), { workerData: pathToFileURL(module).href });
  await once(thread, "message"); // The objective has loaded.
  fs.mkdirSync(spool, { recursive: true });
  for (const lease of fs.readdirSync(spool).filter((name) => !name.startsWith("."))) {
    await fs.promises.readFile(path.join(spool, lease)).then((body) => deliver(lease, body)).catch(complain);
  }

  let held;
  for (const signal of ["SIGINT", "SIGTERM"]) {
    process.once(signal, async () => {
      if (held) await send(`leases/${held}/release`, undefined, { seconds: 5 }).catch(() => {});
      process.exit(128 + os.constants.signals[signal]);
    });
  }

  const ask = JSON.stringify({ study, worker: `${os.hostname()}-${process.pid}`, wait: 10 });
  for (let failures = 0, hasSucceeded = false; ; ) {
    const { state, trials } = await post("ask", ask, { headers: { "Idempotency-Key": randomUUID() } });
    if (state === "finished") return thread.terminate();
    if (!trials[0]?.expires_in) continue;
    const { lease, ...trial } = trials[0];
    held = lease;
    const beat = () => send(`leases/${lease}/heartbeat`, undefined, { seconds: 20 }).catch(() => {});
    const heart = setInterval(beat, (1000 * trial.expires_in) / 3);
    thread.postMessage(trial);
    let [{ body, error, retry, isVerdict }] = await once(thread, "message");
    clearInterval(heart);
    if (body) {
      keep(lease, body);
      error = await deliver(lease, body).catch(({ message }) => `the result was refused: ${message}`);
    }
    if (error !== undefined) await post(`leases/${lease}/fail`, JSON.stringify({ error, retry })).catch(complain);
    hasSucceeded ||= error === undefined || isVerdict;
    if (!hasSucceeded && ++failures >= GIVE_UP_AFTER) {
      throw new Error(`stopped, because every evaluation so far has failed: ${error}`);
    }
    held = undefined;
  }
}

const toJson = (value) => JSON.stringify(value, (_, v) => (ArrayBuffer.isView(v) ? Array.from(v) : v));

function keepable(value) {
  try {
    return JSON.parse(toJson(value) ?? "null");
  } catch {
    return `(a ${typeof value} that cannot be kept)`;
  }
}

/** The body of a tell, or a failure. A verdict on the point is no sign of a typo. */
function outcomeOf({ info, ...outputs }, trial) {
  const { f, residuals, error, retry } = outputs;
  const isFit = f === undefined && residuals !== undefined;
  if (error && typeof error === "string" && f === undefined) {
    return { error, retry: retry !== false, isVerdict: retry === false };
  }
  if (!isFit && typeof f !== "number") throw new Error(`f is ${f}`);
  if (!isFit && !Number.isFinite(f)) return { error: `f is ${Number.isNaN(f) ? "nan" : "inf"}`, isVerdict: true };
  const own = isFit ? ["residuals", "jacobian"] : ["f", "gradient", "hessian", "residual_count"];
  if (trial.constraints?.length) own.push("constraints", "constraint_gradients");
  const result = Object.fromEntries(own.map((key) => [key, outputs[key]]));
  const others = Object.entries(outputs).filter(([key]) => !own.includes(key));
  const given = info?.constructor === Object ? Object.entries(info) : info == null ? [] : [["info", info]];
  const kept = [...others, ...given].map(([key, value]) => [key, keepable(value)]);
  return { body: toJson({ ...result, info: kept.length ? Object.fromEntries(kept) : undefined }) };
}

async function evaluateTrials() {
  const { default: objective } = await import(workerData);
  parentPort.on("message", async (trial) => {
    try {
      parentPort.postMessage(outcomeOf(await objective(trial), trial));
    } catch (error) {
      parentPort.postMessage({ error: String(error?.stack ?? error) });
    }
  });
  parentPort.postMessage("loaded");
}

if (!isMainThread) {
  await evaluateTrials();
} else if (process.argv.length !== 4 || !url || !token) {
  console.error("usage: LIPGRAD_URL=… LIPGRAD_TOKEN=… node worker.mjs STUDY objective.mjs");
  process.exit(2);
} else {
  await work(...process.argv.slice(2)).catch((error) => {
    console.error(error.message);
    process.exit(1);
  });
}
