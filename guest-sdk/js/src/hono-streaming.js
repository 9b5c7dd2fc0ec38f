// What the build puts in the place of `hono/streaming`, whose helpers only log an error and then end
// the response as if all were well.

import * as hono from "hono/streaming";
import library from "txhost:package/hono";

import { expect } from "./patching.js";
import { currentScope } from "./runtime/tasks.js";

export * from "hono/streaming";

/**
 * @param {string} name
 * @param {Function} helper
 */
function failing(name, helper) {
  expect(library, `${name} in hono/streaming`, helper);
  /** @type {(context: unknown, write: Function, onError?: unknown) => Response} */
  return (context, write, onError) => {
    const { tasks } = currentScope();
    const guarded = async (/** @type {unknown} */ stream) => {
      try {
        await write(stream);
      } catch (error) {
        tasks.fail(error);
      }
    };
    return helper(context, onError ? write : guarded, onError);
  };
}

export const stream = failing("stream", hono.stream);
export const streamSSE = failing("streamSSE", hono.streamSSE);
export const streamText = failing("streamText", hono.streamText);
