// The invocation's sessions.

/** @import { AtomicMode, Notice, Role, Session as Handle } from "txhost:db/db-session@0.1.0" */
/** @import { SessionOptions } from "./options.js" */

import { open, readMoneyAsText } from "txhost:db/db-session@0.1.0";

import { runBlock } from "./blocks.js";
import { call, wait } from "./calls.js";
import { encodeParams } from "./encode.js";
import { DbError } from "./errors.js";
import { stringify } from "./json.js";
import { toOptions } from "./options.js";
import { Rows } from "./rows.js";

/** @type {Map<Session, Handle>} */
const handles = new Map();

/** A series of transactions on one database. Its calls block, so none needs an `await`. */
export class Session {
  #name;
  #role;

  /**
   * @param {string | undefined} name
   * @param {Role} role
   */
  constructor(name, role) {
    this.#name = name;
    this.#role = role;
  }

  // Opened at first use, because modules load at build time, where there is no host.
  get #handle() {
    let handle = handles.get(this);
    if (!handle) {
      readMoneyAsText();
      handle = call(() => open(this.#name, this.#role));
      handles.set(this, handle);
    }
    return handle;
  }

  /**
   * Runs one statement, with `$1`, `$2`, … bound to `params`.
   * @param {string} sql
   * @param {readonly unknown[]} [params]
   */
  execute(sql, params = []) {
    // Only a pending call can give an error's context.
    return new Rows(wait(this.#handle.startExecute(sql, encodeParams(params))));
  }

  /**
   * Runs one statement for each parameter set, in one round trip.
   * @param {string} sql
   * @param {Iterable<readonly unknown[]>} paramSets
   */
  executeMany(sql, paramSets) {
    return new Rows(wait(this.#handle.executeMany(sql, Array.from(paramSets, encodeParams))));
  }

  /**
   * Holds a write back until the next statement, `flush` or commit, which gets its error.
   * @param {string} sql
   * @param {readonly unknown[]} [params]
   */
  queue(sql, params = []) {
    const handle = this.#handle;
    try {
      handle.queue(sql, encodeParams(params));
    } catch (error) {
      if (!(error instanceof DbError)) throw error;
      handle.queueFailure(sql, error.message);
    }
  }

  /** Sends the queued writes. */
  flush() {
    wait(this.#handle.flush());
  }

  /**
   * Queues a job, which exists only if the transaction commits.
   * @param {string} name
   * @param {unknown} [payload] travels as JSON
   * @param {number} [delay] in milliseconds
   */
  enqueue(name, payload = null, delay = 0) {
    const milliseconds = Math.ceil(Math.max(delay, 0));
    if (!Number.isSafeInteger(milliseconds)) {
      throw new RangeError("the delay must be a number of milliseconds");
    }
    const [handle, text] = [this.#handle, stringify(payload)];
    call(() => handle.enqueue(name, text, BigInt(milliseconds)));
  }

  /** Commits now. The next statement begins another transaction. */
  commit() {
    wait(this.#handle.commit());
  }

  /** Rolls back now. The next statement begins another transaction. */
  rollback() {
    wait(this.#handle.rollback());
  }

  /** Rolls back and frees the connection. */
  close() {
    wait(this.#handle.close());
  }

  /**
   * Runs `work` in a transaction of its own, which rolls back if it throws.
   * @template T
   * @param {() => T} work
   * @param {{ mode?: AtomicMode }} [options] what becomes of a transaction that is already open
   */
  atomic(work, { mode = "commit" } = {}) {
    return runBlock(this.#handle.atomic(mode), work);
  }

  /**
   * Runs `work` so that throwing undoes only `work`. The transaction goes on.
   * @template T
   * @param {() => T} work
   */
  savepoint(work) {
    return runBlock(this.#handle.savepoint(), work);
  }

  /**
   * Applies options to every later transaction. It fails inside one.
   * @param {SessionOptions} changes
   */
  configure(changes) {
    wait(this.#handle.configure(toOptions(changes)));
  }

  /**
   * The notices of its calls since this was last called, oldest first. They may quote data.
   * @returns {Notice[]}
   */
  takeNotices() {
    const notices = call(() => handles.get(this)?.takeNotices() ?? []);
    // Copied out of the bindings' realm, so that they are plain objects here.
    return Array.from(notices, (notice) => ({ ...notice }));
  }

  /** Whether a transaction is open, or queued writes will open one. */
  get inTransaction() {
    return this.#handle.state().inTransaction;
  }
}

/** @type {Map<string, Session>} */
const sessions = new Map();

/**
 * The invocation's session on a granted database, by default the first.
 * @param {string} [name]
 * @param {{ replica?: boolean }} [options]
 */
export function database(name, { replica = false } = {}) {
  const role = replica ? "replica" : "master";
  // So that each is opened once.
  const key = JSON.stringify([name, role]);
  const found = sessions.get(key) ?? new Session(name, role);
  sessions.set(key, found);
  return found;
}

export const session = database();

/** Drops the invocation's handles, so that the host can keep the instance for another. */
export function forgetSessions() {
  handles.forEach((handle) => handle[Symbol.dispose]());
  handles.clear();
}
