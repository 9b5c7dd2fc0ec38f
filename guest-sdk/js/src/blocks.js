// Atomic and savepoint blocks.

/** @import { Block, Pending } from "txhost:db/db-session@0.1.0" */

import { wait } from "./calls.js";

/**
 * Runs `work` in a block that has just been opened. If it returns a promise, the block ends with it.
 * @template T
 * @param {[Block, Pending]} opening
 * @param {() => T} work
 * @returns {T}
 */
export function runBlock([block, opened], work) {
  /** @param {any} value */
  const keep = (value) => {
    try {
      wait(block.keep());
      return value;
    } finally {
      block[Symbol.dispose]();
    }
  };
  /** @param {unknown} error */
  const undo = (error) => {
    try {
      wait(block.undo());
    } catch {
      // The error that ended the block says more than a failure to undo it.
    }
    block[Symbol.dispose]();
    throw error;
  };

  try {
    wait(opened);
  } catch (error) {
    block[Symbol.dispose]();
    throw error;
  }
  /** @type {any} */
  let result;
  try {
    result = work();
  } catch (error) {
    undo(error);
  }
  return typeof result?.then === "function" ? result.then(keep, undo) : keep(result);
}
