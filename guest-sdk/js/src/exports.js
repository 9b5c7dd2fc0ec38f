/** @import { IncomingRequest, ResponseOutparam } from "wasi:http/types@0.2.10" */

import { App } from "./app.js";
import { log } from "./errors.js";
import { parse } from "./json.js";
import { problem } from "./messages.js";
import { narrow } from "./values.js";
import { prepare, receive, send } from "./wasi-http.js";

/**
 * The component's exports, which serve the default export of the project's `app.js`.
 * @param {unknown} app
 */
export function exportsFor(app) {
  if (!(app instanceof App)) throw new TypeError("the default export of app.js must be an App");

  const incomingHandler = {
    /**
     * @param {IncomingRequest} incoming
     * @param {ResponseOutparam} reply
     */
    async handle(incoming, reply) {
      let response;
      try {
        response = await prepare(await app.router.dispatch(receive(incoming)));
      } catch (error) {
        response = await prepare(problem(error));
      }
      send(response, reply);
    },
  };

  const jobHandler = {
    names: () => [...app.jobs.keys()],

    /**
     * @param {string} name
     * @param {string} payload
     * @param {bigint} id
     * @param {number} attempt
     */
    async run(name, payload, id, attempt) {
      const handler = app.jobs.get(name);
      if (!handler) return { tag: "err", val: `there is no job named ${name}` };
      try {
        const result = await handler({ payload: parse(payload), id: narrow(id), attempt });
        if (result instanceof Error) throw result;
        return { tag: "ok" };
      } catch (error) {
        log(error);
        return { tag: "err", val: String(error) };
      }
    },
  };

  return { incomingHandler, jobHandler };
}
