// Calls to the host, whose errors become `DbError`.

/** @import { ErrorRecord, Pending } from "txhost:db/db-session@0.1.0" */

import { DbError } from "./errors.js";

/**
 * @template T
 * @param {() => T} hostCall
 * @param {Pending} [pending] has the rest of an error's fields
 */
export function call(hostCall, pending) {
  try {
    return hostCall();
  } catch (error) {
    // The bindings have a realm of their own, so `instanceof` does not know their errors.
    const { payload } = /** @type {{ payload?: ErrorRecord }} */ (error);
    if (!payload) throw error;
    throw new DbError(payload, Object.fromEntries(pending?.errorFields() ?? []));
  }
}

/** @param {Pending} pending */
export function wait(pending) {
  try {
    return call(() => pending.waitPacked(), pending);
  } finally {
    pending[Symbol.dispose]();
  }
}
