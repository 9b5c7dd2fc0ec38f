// Calls to the host, whose errors become `DbError`.

/** @import { ErrorRecord, Pending } from "txhost:db/db-session@0.1.0" */

import { DbError } from "./errors.js";

const { decode } = TextDecoder.prototype;
const decodeExactly = decode.bind(new TextDecoder("utf-8", { ignoreBOM: true }));

/**
 * @template T
 * @param {() => T} hostCall
 */
export function call(hostCall) {
  // The bindings' decoder would drop a U+FEFF from the start of every text cell.
  TextDecoder.prototype.decode = decodeExactly;
  try {
    return hostCall();
  } catch (error) {
    // The bindings have a realm of their own, so `instanceof` does not know their errors.
    const { payload } = /** @type {{ payload?: ErrorRecord }} */ (error);
    throw payload ? new DbError(payload) : error;
  } finally {
    TextDecoder.prototype.decode = decode;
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
