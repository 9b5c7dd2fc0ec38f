// Calls to the host, whose errors become `DbError`.

/** @import { ErrorRecord, Pending } from "txhost:db/db-session@0.1.0" */

import { DbError } from "./errors.js";

/**
 * @template T
 * @param {() => T} hostCall
 */
export function call(hostCall) {
  try {
    return hostCall();
  } catch (error) {
    if (!(error instanceof Error && "payload" in error)) throw error;
    throw new DbError(/** @type {ErrorRecord} */ (error.payload));
  }
}

/** @param {Pending} pending */
export function wait(pending) {
  try {
    return call(() => pending.wait());
  } finally {
    pending[Symbol.dispose]();
  }
}
