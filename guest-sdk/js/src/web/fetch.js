// `fetch`. The engine's own makes one call, and neither follows a redirect nor decompresses.

import { mustSettle } from "../runtime/tasks.js";
import { Headers } from "./headers.js";
import { Request } from "./request.js";
import { BODILESS, REDIRECTS, Response, setOrigin } from "./response.js";
import { streamOf } from "./streams.js";

const fetchOnce = globalThis.fetch;
const MAX_REDIRECTS = 20;
/** They describe one connection, which is the host's business. */
const HOP_BY_HOP = [
  "connection",
  "host",
  "keep-alive",
  "transfer-encoding",
  "upgrade",
  "content-length",
];
const OF_THE_BODY = ["content-encoding", "content-language", "content-location", "content-type"];
const CREDENTIALS = ["authorization", "cookie", "proxy-authorization"];

/**
 * @param {unknown} input
 * @param {unknown} [init]
 */
export async function fetch(input, init) {
  const request = new Request(input, init);
  return mustSettle("a fetch", follow(request));
}

/** @param {Request} request */
async function follow(request) {
  const [{ signal }, headers] = [request, new Headers(request.headers)];
  let [url, method, body] = [
    new URL(request.url),
    request.method,
    request.body && (await request.bytes()),
  ];
  HOP_BY_HOP.forEach((name) => headers.delete(name));
  if (!headers.has("user-agent")) headers.set("user-agent", "txhost");
  if (!headers.has("accept")) headers.set("accept", "*/*");
  if (!headers.has("accept-encoding") && !headers.has("range"))
    headers.set("accept-encoding", "gzip, deflate");

  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    url.hash = "";
    const answer = await unlessAborted(signal, () => send(url, method, headers, body));
    const isRedirect = REDIRECTS.includes(answer.status) && request.redirect !== "manual";
    const location = isRedirect ? answer.headers.get("location") : null;
    if (location === null) {
      const response = convert(answer, method, signal);
      setOrigin(response, url.href, redirects > 0);
      return response;
    }
    if (request.redirect === "error") throw new TypeError("fetch failed: the answer is a redirect");
    const next = new URL(location, url);
    if (next.origin !== url.origin) CREDENTIALS.forEach((name) => headers.delete(name));
    if (answer.status === 303 ? method !== "HEAD" : answer.status < 303 && method === "POST") {
      [method, body] = ["GET", null];
      OF_THE_BODY.forEach((name) => headers.delete(name));
    }
    url = next;
  }
  throw new TypeError(`fetch failed: more than ${MAX_REDIRECTS} redirects`);
}

/**
 * @param {URL} url
 * @param {string} method
 * @param {Headers} headers
 * @param {Uint8Array<ArrayBuffer> | null} body
 */
async function send(url, method, headers, body) {
  if (!/^https?:$/.test(url.protocol))
    throw new TypeError(`fetch does not support ${url.protocol} URLs`);
  const length = body ?? (["POST", "PUT", "PATCH"].includes(method) ? [] : undefined);
  const fields = /** @type {any} */ ([
    ...headers,
    ...(length ? [["content-length", `${length.length}`]] : []),
  ]);
  try {
    return await fetchOnce(url.href, {
      method,
      headers: fields,
      body: body?.length ? body : undefined,
    });
  } catch (cause) {
    throw new TypeError(`fetch failed: ${url.origin} cannot be reached, or is not in allow_http`, {
      cause,
    });
  }
}

/**
 * @param {globalThis.Response} answer
 * @param {string} method
 * @param {AbortSignal} signal
 */
function convert(answer, method, signal) {
  const { status, statusText } = answer;
  const headers = new Headers([...answer.headers]);
  if (method === "HEAD" || BODILESS.includes(status) || !answer.body) {
    return new Response(null, { status, statusText, headers });
  }
  /** @type {ReadableStream} */
  let body = streamOf(pieces(answer.body.getReader(), signal));
  const codings =
    (headers.get("content-encoding") ?? "")
      .toLowerCase()
      .match(/\b(gzip|deflate|br|zstd|compress)\b/g) ?? [];
  for (const coding of codings.toReversed()) {
    if (!/^(gzip|deflate)$/.test(coding)) throw new TypeError(`fetch cannot decompress ${coding}`);
    body = body.pipeThrough(new DecompressionStream(coding === "deflate" ? coding : "gzip"));
  }
  // They would be wrong if the response were passed on.
  if (codings.length)
    ["content-encoding", "content-length"].forEach((name) => headers.delete(name));
  return new Response(body, { status, statusText, headers });
}

/**
 * @param {ReadableStreamDefaultReader} reader
 * @param {AbortSignal} signal
 */
async function* pieces(reader, signal) {
  const read = () =>
    mustSettle(
      "a fetch",
      unlessAborted(signal, () => reader.read()),
    );
  for (let next; !(next = await read()).done;) yield next.value;
}

/**
 * @template T
 * @param {AbortSignal} signal
 * @param {() => Promise<T>} work
 * @returns {Promise<T>}
 */
function unlessAborted(signal, work) {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const abort = () => reject(signal.reason);
    signal.addEventListener("abort", abort);
    work()
      .then(resolve, reject)
      .finally(() => signal.removeEventListener("abort", abort));
  });
}
