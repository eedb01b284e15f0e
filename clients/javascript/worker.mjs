// A complete lipgrad worker for Node.js 20, without dependencies.
//
//     LIPGRAD_URL=… LIPGRAD_TOKEN=… node worker.mjs STUDY objective.mjs
//
// The module's default export takes a trial, and returns a result such as {f, gradient, constraints}
// or a promise of it. Its other keys are kept in `info`. For a failure that is certain to repeat, it
// returns {error: "…", retry: false}. It runs on a thread of its own, so heartbeats go on while it
// computes. A result is kept in LIPGRAD_SPOOL, with its point, until the server has it.

import { randomUUID } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { Worker, isMainThread, parentPort, workerData } from "node:worker_threads";

const GIVE_UP_AFTER = 10; // Failures before the first result.
const TOLERATED = 15; // Attempts in a row that fail within a second, before the worker slows down.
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
  const { ok, status } = response;
  const reply = (await response.json().catch(() => null)) ?? {};
  if (ok && (reply.state || reply.status)) return reply;
  // Only the server's own refusals are final, and a proxy's limit on size.
  const isPassing = status >= 500 || [408, 429].includes(status) || !(reply.errors && reply.detail);
  const error = new (isPassing && status !== 413 ? Error : Refused)(reply.detail ?? `status ${status}`);
  throw Object.assign(error, { retryAfter: Math.min(Number(response.headers.get("retry-after")) || 0, 600) });
}

/** Repeat through any outage, with pauses that grow and vary. */
async function post(...request) {
  for (let pause = 200; ; pause = Math.min(2 * pause, 10_000)) {
    try {
      return await send(...request);
    } catch (error) {
      if (error instanceof Refused) throw error;
      console.error(`the server is away (${error.message}); trying again`);
      await sleep(1000 * (error.retryAfter ?? 0));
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
async function deliver(lease, body, file = path.join(spool, lease)) {
  await post(`leases/${lease}/tell`, body).catch(() => {
    const { info, hessian, residual_count, ...bare } = JSON.parse(body);
    return post(`leases/${lease}/tell`, JSON.stringify(bare)).catch((error) => {
      if (fs.existsSync(file)) console.error(`a result stays in ${file}, for \`lipgrad study import\``);
      throw error;
    });
  });
  await fs.promises.rm(file, { force: true }).catch(() => {});
}

/** A name starts with a dot if its worker died before it could rename the file. */
async function deliverKept(name) {
  const file = path.join(spool, name);
  try {
    const body = await fs.promises.readFile(file, "utf8");
    JSON.parse(body);
    await deliver(name.replace(/^\./, ""), body, file);
  } catch (error) {
    if (error.code !== "ENOENT") console.error(`cannot deliver the kept result ${file}: ${error.message}`);
  }
}

const complain = (error) => console.error(`refused: ${error.message}`);

async function work(study, module) {
  const thread = new Worker(new URL(import.meta.url), { workerData: pathToFileURL(module).href });
  await once(thread, "message"); // The objective has loaded.
  fs.mkdirSync(spool, { recursive: true });
  for (const name of fs.readdirSync(spool)) await deliverKept(name);

  let held;
  for (const signal of ["SIGINT", "SIGTERM"]) {
    process.once(signal, async () => {
      if (held) await send(`leases/${held}/release`, undefined, { seconds: 5 }).catch(() => {});
      process.exit(128 + os.constants.signals[signal]);
    });
  }

  const ask = JSON.stringify({ study, worker: `${os.hostname()}-${process.pid}`, wait: 10 });
  for (let failures = 0, inARow = 0, hasSucceeded = false; ; ) {
    const { state, trials } = await post("ask", ask, { headers: { "Idempotency-Key": randomUUID() } });
    if (state === "finished") return thread.terminate();
    if (!trials[0]?.expires_in) continue;
    const { lease, ...trial } = trials[0];
    held = lease;
    const beat = () => send(`leases/${lease}/heartbeat`, undefined, { seconds: 20 }).catch(() => {});
    const heart = setInterval(beat, (1000 * trial.expires_in) / 3);
    const began = Date.now();
    thread.postMessage(trial);
    let [{ body, error, retry, isVerdict, isDiskFull }] = await once(thread, "message");
    clearInterval(heart);
    if (isDiskFull) {
      await post(`leases/${lease}/release`).catch(complain);
      throw new Error(`stopped, at no cost in attempts: ${error}`);
    }
    const isInstant = Date.now() - began < 1000;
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
    inARow = error !== undefined && !isVerdict && isInstant ? inARow + 1 : 0;
    if (inARow > TOLERATED) {
      console.error("attempt after attempt fails at once, so this worker slows down");
      await sleep(1000 * Math.min(inARow - TOLERATED, 60));
    }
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
  if (outputs.f?.length === 1 && typeof outputs.f === "object") outputs.f = outputs.f[0];
  const { f, residuals, error, retry } = outputs;
  const isFit = f === undefined && residuals !== undefined;
  if (error && typeof error === "string") {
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
  return { body: toJson({ ...result, x: trial.x, info: kept.length ? Object.fromEntries(kept) : undefined }) };
}

async function evaluateTrials() {
  const { default: objective } = await import(workerData);
  parentPort.on("message", async (trial) => {
    try {
      parentPort.postMessage(outcomeOf(await objective(structuredClone(trial)), trial));
    } catch (error) {
      parentPort.postMessage({ error: String(error?.stack ?? error), isDiskFull: ["ENOSPC", "EDQUOT"].includes(error?.code) });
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
