// The API, with the token of this tab. Paths are relative, so a proxy may add a prefix.

const KEY = "lipgrad-token";

export const session = {
  get token() { return sessionStorage.getItem(KEY); },
  begin: (token) => sessionStorage.setItem(KEY, token),
  end: () => sessionStorage.removeItem(KEY),
};

export class ApiError extends Error {
  /** A status of 0 means that there was no answer. */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

async function send(path, read, { method = "GET", body, seconds = 120 } = {}) {
  try {
    const response = await fetch(`v1/${path}`, {
      method,
      body: JSON.stringify(body),
      headers: { Authorization: `Bearer ${session.token}` },
      signal: AbortSignal.timeout(1000 * seconds),
    });
    if (response.ok) return await read(response);
    const problem = await response.json().catch(() => ({ detail: response.statusText }));
    throw new ApiError(response.status, problem.detail);
  } catch (error) {
    throw error instanceof ApiError ? error : new ApiError(0, "the server does not answer");
  }
}

export const call = (path, options) => send(path, (response) => response.json(), options);
export const download = (path) => send(path, (response) => response.blob(), { seconds: 3600 });

export async function allItems(path) {
  const items = [];
  for (let after = 0; after !== null; ) {
    const page = await call(`${path}?after=${after}`);
    items.push(...page.items);
    after = page.next;
  }
  return items;
}
