// The component's exports, which serve the project's default export.

/** @import { WholeRequest } from "txhost:db/request-body@0.1.0" */

import { App } from "../app.js";
import { Context, endContexts } from "../contexts.js";
import { allEnv } from "../env.js";
import { HttpError, describe, log } from "../errors.js";
import { addJob, jobs } from "../jobs.js";
import { parse } from "../json.js";
import { HttpRequest, problem } from "../messages.js";
import { narrow } from "../values.js";
import { trustedRequest } from "../web/request.js";
import { Outgoing, receive } from "./exchange.js";
import { Tasks, checkLoading } from "./tasks.js";

/** @typedef {{ fetch(request: Request, env: unknown, context: unknown): unknown }} Standard */

/** @param {unknown} exported */
export async function exportsFor(exported) {
  await checkLoading();
  const app = /** @type {App | Standard} */ (exported);
  if (typeof app?.fetch !== "function") {
    throw new TypeError("the default export must have a fetch method, as an App and Hono do");
  }
  if (app instanceof App) app.jobs.forEach((handler, name) => addJob(jobs, name, handler));

  /** @type {{ tasks: Tasks, outgoing: Outgoing } | undefined} */
  let flowing;

  return {
    /** @param {WholeRequest} incoming */
    async handle(incoming) {
      const tasks = new Tasks(new Context());
      let outgoing;
      try {
        const response = await answer(app, receive(incoming), tasks);
        if (!(response instanceof Response))
          throw new TypeError("the app's fetch did not give a Response");
        outgoing = new Outgoing(response);
        if (!outgoing.isWhole) await outgoing.gather(true);
        // For HEAD, a framework leaves whatever was making the body.
        if (outgoing.isWhole) {
          await settle(tasks, outgoing.status < 400, incoming.method === "HEAD");
          end(tasks);
        }
      } catch (error) {
        outgoing = new Outgoing(problem(error));
        end(tasks);
      }
      flowing = { tasks, outgoing };
      return { tag: "ok", val: outgoing.start() };
    },

    async nextPart() {
      const { tasks, outgoing } = /** @type {NonNullable<typeof flowing>} */ (flowing);
      try {
        if (!outgoing.isWhole) {
          await outgoing.gather(false);
          if (outgoing.isWhole) {
            await settle(tasks, outgoing.status < 400);
            end(tasks);
          }
        }
        return { tag: "ok", val: outgoing.nextPart() };
      } catch (error) {
        return failure(error, tasks);
      }
    },

    names: () => [...jobs.keys()],

    /**
     * @param {string} name
     * @param {string} payload
     * @param {bigint} id
     * @param {number} attempt
     */
    async run(name, payload, id, attempt) {
      const tasks = new Tasks(new Context());
      try {
        const handler = jobs.get(name);
        if (!handler) throw new Error(`there is no job named ${name}`);
        const result = await handler({ payload: parse(payload), id: narrow(id), attempt });
        if (result instanceof Error) throw result;
        await settle(tasks, true);
        end(tasks);
        return { tag: "ok" };
      } catch (error) {
        return failure(error, tasks);
      }
    },
  };
}

/**
 * @param {App | Standard} app
 * @param {ReturnType<typeof receive>} request
 * @param {Tasks} tasks
 */
function answer(app, { method, target, headers, body }, tasks) {
  if (app instanceof App)
    return app.router.dispatch(new HttpRequest(method, target, headers, body));
  const address = `${headers.get("txhost-scheme") ?? "http"}://${headers.get("host") || "localhost"}`;
  let url;
  try {
    url = new URL(address + target).href;
  } catch {
    throw new HttpError(400, "the host and the path make no URL");
  }
  const waitUntil = (/** @type {unknown} */ work) => {
    const awaited = Promise.resolve(work);
    awaited.catch(() => {});
    tasks.awaitedAtEnd.push(awaited);
  };
  return app.fetch(trustedRequest(method, url, headers, body), allEnv(), { waitUntil });
}

/**
 * Waits for what `waitUntil` was given, and checks the tasks of an invocation that would commit.
 * @param {Tasks} tasks
 * @param {boolean} succeeded
 * @returns {Promise<unknown> | undefined}
 */
function settle(tasks, succeeded, mayBePending = false) {
  const work = tasks.awaitedAtEnd.shift();
  if (work) return work.then(() => settle(tasks, succeeded, mayBePending));
  return succeeded ? tasks.check({ mayBePending }) : undefined;
}

/** @param {Tasks} tasks */
function end(tasks) {
  tasks.end();
  endContexts();
}

/**
 * @param {unknown} error
 * @param {Tasks} tasks
 */
function failure(error, tasks) {
  log(error);
  end(tasks);
  return { tag: "err", val: describe(error).toWellFormed() };
}
