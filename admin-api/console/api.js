// The admin API's client. Every address is relative, so the console works under any path of a proxy.

const STORED_AS = `keelkv-credentials:${location.pathname}`;
/** Longer than the server takes to say that it is busy. */
const PATIENCE_MS = 10_000;

/** Gets an `unauthenticated` event whenever the server refuses the session's credentials. */
export const session = new EventTarget();

/** @typedef {{ user: string, password: string }} Credentials */

export class Problem extends Error {
  /** @param {number} status 0 if there was no answer. @param {string} detail @param {string} [field] */
  constructor(status, detail, field) {
    super(detail);
    this.status = status;
    this.field = field;
  }

  /** Whether asking again can help. */
  get isPassing() {
    return [0, 429, 502, 503, 504].includes(this.status);
  }
}

/** Anything else is a fault in the console, and is thrown on. @param {unknown} error */
export function asProblem(error) {
  if (error instanceof Problem) return error;
  throw error;
}

/** @returns {Credentials | null} */
export const credentials = () => JSON.parse(sessionStorage.getItem(STORED_AS) ?? "null");

export const forgetCredentials = () => sessionStorage.removeItem(STORED_AS);

/** Keeps them for this tab, if the server knows them. @param {Credentials} offered */
export async function signIn(offered) {
  try {
    await exchange("GET", "v1/info?section=server", {}, offered);
  } catch (error) {
    // A user who may not run INFO can still have other rights.
    if (asProblem(error).status !== 403) throw error;
  }
  sessionStorage.setItem(STORED_AS, JSON.stringify(offered));
}

/**
 * @typedef {object} Options
 * @property {Record<string, string | number | null | undefined>} [query] Empty values are left out.
 * @property {unknown} [body]
 * @property {AbortSignal} [signal]
 * @property {number} [patienceMs]
 */

/** @param {string} path @param {Options} [options] */
export const get = (path, options) => request("GET", path, options);

/** @param {string} method @param {string} path @param {Options} options @returns {Promise<any>} */
export async function request(method, path, options = {}) {
  try {
    return await exchange(method, path, options, credentials());
  } catch (error) {
    if (error instanceof Problem && error.status === 401) session.dispatchEvent(new Event("unauthenticated"));
    throw error;
  }
}

/** @param {string} path @param {Options["query"]} query */
export function withQuery(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => (value ?? "") !== "");
  const text = new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
  return text ? `${path}${path.includes("?") ? "&" : "?"}${text}` : path;
}

/** @param {string} method @param {string} path @param {Options} options @param {Credentials | null} sender */
async function exchange(method, path, { query, body, signal, patienceMs = PATIENCE_MS }, sender) {
  // The server sends no challenge in answer to this header, so the browser shows no dialog.
  const headers = new Headers({ "X-Requested-With": "keelkv-console" });
  if (sender) headers.set("Authorization", basic(sender));
  if (body) headers.set("Content-Type", "application/json");
  const signals = [AbortSignal.timeout(patienceMs), ...(signal ? [signal] : [])];
  const settings = { method, headers, body: JSON.stringify(body), signal: AbortSignal.any(signals) };
  let response, text;
  try {
    response = await fetch(withQuery(path, query), settings);
    text = await response.text();
  } catch {
    signal?.throwIfAborted();
    throw new Problem(0, "The server does not answer");
  }
  signal?.throwIfAborted();
  const answer = response.headers.get("Content-Type")?.includes("json") ? JSON.parse(text) : null;
  if (response.ok && (answer || response.status === 204)) return answer;
  const detail = answer?.detail ?? `The answer, with status ${response.status}, is not from keelkv`;
  throw new Problem(response.status, detail, answer?.field);
}

/** @param {Credentials} sender */
function basic({ user, password }) {
  const bytes = new TextEncoder().encode(`${user}:${password}`);
  return `Basic ${btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""))}`;
}
