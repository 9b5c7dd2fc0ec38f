// Runs the project in a real host, on a real PostgreSQL, for `node:test` and vitest.
//
// It needs `txhost` on the PATH, or named in `TXHOST`.

/** @import { Socket } from "node:net" */

import { spawn } from "node:child_process";
import { createInterface } from "node:readline";

/** @type {Promise<{ address: string, token: string }> | undefined} */
let server;

/** `txhost test-server` builds the project if it has changed, and ends when this process does. */
function startServer() {
  return new Promise((resolve, reject) => {
    const child = spawn(process.env.TXHOST ?? "txhost", ["test-server"], {
      stdio: ["pipe", "pipe", "inherit"],
    });
    child.on("error", reject);
    child.on("exit", () =>
      reject(new Error("txhost test-server did not start; its output says why")),
    );
    createInterface(child.stdout).once("line", (line) => {
      for (const handle of [child, child.stdin, child.stdout])
        /** @type {Socket} */ (handle).unref();
      resolve(JSON.parse(line));
    });
  });
}

/**
 * @param {string} name
 * @param {object} fields
 */
async function call(name, fields) {
  const { address, token } = await (server ??= startServer());
  const [headers, body] = [
    { authorization: `Bearer ${token}` },
    JSON.stringify({ call: name, ...fields }),
  ];
  const response = await fetch(`http://${address}`, { method: "POST", headers, body });
  const answer = JSON.parse(await response.text());
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

/**
 * The app for one test. By default the two share one transaction, which is rolled back at the end.
 * With `separate`, the app really commits, in a database that is dropped at the end.
 * @param {{ after?: Function, onTestFinished?: Function }} [test] the test's context, which stops the app
 * @param {{ separate?: boolean }} [options]
 */
export async function startApp(test, { separate = false } = {}) {
  const app = new TestApp((await call("start", { separate })).app);
  (test?.onTestFinished ?? test?.after)?.call(test, () => app.stop());
  return app;
}

export class TestApp {
  #app;

  /** @param {number} app */
  constructor(app) {
    this.#app = app;
  }

  /**
   * As `fetch`. The response also has the app's `statements` that reached the server.
   * @param {string} path
   * @param {RequestInit} [init]
   * @returns {Promise<Response & { statements: string[] }>}
   */
  async fetch(path, init) {
    const request = new Request(new URL(path, "http://localhost"), init);
    const { pathname, search } = new URL(request.url);
    const { status, headers, body, statements } = await call("send", {
      app: this.#app,
      method: request.method,
      path: pathname + search,
      headers: [...request.headers],
      body: Buffer.from(await request.arrayBuffer()).toString("latin1"),
    });
    const content = body ? Buffer.from(body, "latin1") : null;
    return Object.assign(new Response(content, { status, headers }), { statements });
  }

  /**
   * Sends a POST with a JSON body.
   * @param {string} path
   * @param {unknown} [body]
   */
  post(path, body) {
    const headers = { "content-type": "application/json" };
    return this.fetch(path, { method: "POST", headers, body: JSON.stringify(body) });
  }

  /**
   * Runs a statement with `$1`, `$2`, … and gives its rows as PostgreSQL's `to_json` does.
   * @param {string} sql
   * @param {unknown[]} [params]
   * @param {{ database?: string }} [options] the component's first, by default
   * @returns {Promise<Record<string, any>[]>}
   */
  async query(sql, params = [], { database } = {}) {
    const query = { app: this.#app, database, sql, params: params.map(toParam) };
    return (await call("query", query)).rows;
  }

  /**
   * Runs the waiting jobs, and counts them.
   * @returns {Promise<number>}
   */
  async runJobs() {
    return (await call("run-jobs", { app: this.#app })).count;
  }

  async stop() {
    await call("stop", { app: this.#app });
  }
}

/**
 * The host picks a list's form, as only the server knows the parameter's type.
 * @param {unknown} param
 */
function toParam(param) {
  return Array.isArray(param)
    ? { array: toText(param), json: JSON.stringify(param) }
    : toText(param);
}

/**
 * @param {unknown} param
 * @returns {string | null}
 */
function toText(param) {
  if (param === null) return null;
  if (param === undefined) throw new TypeError("undefined has no SQL form; NULL is null");
  if (param instanceof Uint8Array) return `\\x${Buffer.from(param).toString("hex")}`;
  if (param instanceof Date) return param.toISOString();
  if (!Array.isArray(param)) return typeof param === "object" ? JSON.stringify(param) : `${param}`;
  const element = (/** @type {unknown} */ item) => {
    const text = toText(item);
    return text === null || Array.isArray(item)
      ? (text ?? "NULL")
      : `"${text.replace(/["\\]/g, "\\$&")}"`;
  };
  return `{${param.map(element).join(",")}}`;
}
