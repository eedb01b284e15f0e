// Signing in, choosing the page, and keeping it fresh.

import { ApiError, call, session, unlessAway } from "./api.js";
import { code, el, fill, hint, notify } from "./dom.js";
import { overview } from "./overview.js";
import { studyPage } from "./study.js";

const REFRESH_MS = 2000;
const [main, away, who, signOut] = ["main", "#away", "#who", "#sign-out"].map((selector) =>
  document.querySelector(selector),
);
let visit = 0; // Counts the pages shown, so that an earlier page's late replies are dropped.

function show(title, ...nodes) {
  document.title = title ? `${title} · lipgrad` : "lipgrad";
  main.querySelectorAll(".js-plotly-plot").forEach((chart) => window.Plotly.purge(chart));
  main.replaceChildren(...nodes);
}

function askForToken(complaint = "") {
  visit += 1;
  session.end();
  fill(who);
  signOut.hidden = away.hidden = true;
  const input = el("input", { id: "token", type: "password", required: "", autocomplete: "off" });
  function submit(event) {
    event.preventDefault();
    const token = input.value.trim();
    if (!/^[ -~]+$/.test(token)) return askForToken("That is not a token. Paste it again.");
    session.begin(token);
    open();
  }
  const form = el(
    "form.card.sign-in",
    { submit },
    el("h1", {}, "Sign in"),
    el("p.notice", { role: "alert", hidden: !complaint && "" }, complaint),
    el("label", { for: "token" }, "Token"),
    input,
    el("button", {}, "Sign in"),
    hint("On the server's machine, ", code("lipgrad dashboard"), " opens this page signed in."),
    hint(code("lipgrad token create --role viewer"), " prints a token that can only read."),
    hint("The token stays in this tab until you close it or sign out."),
  );
  show("Sign in", form);
  input.focus();
}

async function load(isCurrent) {
  const me = await call("me");
  if (me.role === "worker") throw new ApiError(401, "a worker token cannot read studies");
  const id = location.hash.match(/^#\/studies\/(\w+)$/)?.[1];
  const page = id ? await studyPage(id, me) : overview();
  if (isCurrent()) {
    fill(who, `${me.user} (${me.role})`);
    signOut.hidden = false;
    show(page.title, ...page.nodes);
    main.focus({ preventScroll: true });
  }
  return page;
}

/** The code leaves the address bar and the tab's history before it is used. */
async function signInByLink(page, oneTimeCode) {
  visit += 1;
  history.replaceState(null, "", page);
  try {
    await session.redeem(oneTimeCode);
  } catch (error) {
    unlessAway(error);
    if (!session.token) return askForToken(`Not signed in: ${error.message}.`);
  }
  open();
}

async function open() {
  const link = location.hash.match(/^(.*)\?code=([\w-]+)$/);
  if (link) return signInByLink(link[1], link[2]);
  if (!session.token) return askForToken();
  const mine = ++visit;
  const isCurrent = () => mine === visit;
  show("", hint("Loading…"));
  for (let page; isCurrent(); await new Promise((wake) => setTimeout(wake, REFRESH_MS))) {
    if (page && document.hidden) continue;
    try {
      page ??= await load(isCurrent);
      if (isCurrent()) await page.refresh();
      away.hidden = true;
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      if (!isCurrent()) return;
      if (error.status === 401) return askForToken(`Not signed in: ${error.message}.`);
      if (error.status === 404) {
        const back = el("a", { href: "#/" }, "See your studies");
        return show("", el("p.notice", {}, "This study was deleted, or is not yours to see. ", back));
      }
      const advice = "This page keeps trying. If it lasts, check that the server is running.";
      notify(away, `Out of date: ${error.message}. ${advice}`);
    }
  }
}

signOut.addEventListener("click", () => session.revoke().catch(unlessAway).then(() => askForToken()));
window.addEventListener("hashchange", open);
open();
