// The API, with the token of this tab. Paths are relative, so a proxy may add a prefix.

const [KEY, OWN] = ["lipgrad-token", "lipgrad-token-id"];
const REST = 4; // After work that took a while, `paced` rests this many times as long.
let skew = 0; // The server's clock less the visitor's, in ms.

export const session = {
  get token() { return sessionStorage.getItem(KEY); },
  begin: (token) => sessionStorage.setItem(KEY, token),
  end: () => [KEY, OWN].forEach((key) => sessionStorage.removeItem(key)),
  async redeem(code) {
    const { id, token } = await call("sign-in", { method: "POST", bearer: code });
    sessionStorage.setItem(KEY, token);
    sessionStorage.setItem(OWN, id);
  },
  /** A token that was made for this tab ends with it. One that was pasted is its holder's affair. */
  async revoke() {
    const id = sessionStorage.getItem(OWN);
    if (id) await send(`tokens/${id}`, () => null, { method: "DELETE", seconds: 5 });
  },
};

/** By the server's clock, to about a second. */
export const secondsSince = (iso) => (Date.now() + skew - Date.parse(iso)) / 1000;

export class ApiError extends Error {
  /** A status of 0 means that there was no answer. */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

async function send(path, read, { method = "GET", body, seconds = 120, bearer = session.token } = {}) {
  try {
    const response = await fetch(`v1/${path}`, {
      method,
      body: JSON.stringify(body),
      headers: { Authorization: `Bearer ${bearer}` },
      signal: AbortSignal.timeout(1000 * seconds),
    });
    skew = Date.parse(response.headers.get("date")) - Date.now() || 0;
    if (response.ok) return await read(response);
    const problem = await response.json().catch(() => ({ detail: response.statusText }));
    throw new ApiError(response.status, problem.detail);
  } catch (error) {
    throw error instanceof ApiError ? error : new ApiError(0, "the server does not answer");
  }
}

export const call = (path, options) => send(path, (response) => response.json(), options);
export const download = (path) => send(path, (response) => response.blob(), { seconds: 3600 });

/** For requests beside the page's own refresh, which reports an outage for all of them. */
export function unlessAway(error) {
  if (!(error instanceof ApiError)) throw error;
}

/** A function that runs `work` for a version that is new, unless that is under way or resting. */
export function paced(work) {
  let done;
  let due = 0;
  return async (version) => {
    const began = performance.now();
    if (version === done || began < due) return;
    due = Infinity;
    await work().then(() => (done = version), unlessAway);
    due = performance.now() + Math.min(REST * (performance.now() - began), 15_000);
  };
}

export async function allItems(path) {
  const items = [];
  for (let after = 0; after !== null; ) {
    const page = await call(`${path}?after=${after}`);
    items.push(...page.items);
    after = page.next;
  }
  return items;
}
