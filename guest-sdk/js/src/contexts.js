// The host's handles that an invocation holds, by the context that they belong to.

/** @import { Context as ContextHandle, Role, Session as Handle } from "txhost:db/db-session@0.1.0" */
/** @import { Block } from "./blocks.js" */
/** @import { Scope } from "./runtime/tasks.js" */

import * as wit from "txhost:db/db-session@0.1.0";

import { call, wait } from "./calls.js";
import { invalid } from "./errors.js";
import { currentScope } from "./runtime/tasks.js";

/** @type {Set<Context>} */
const contexts = new Set();

/** One of the host's sessions, with what is open on it. */
export class Link {
  /** @type {Block[]} */
  blocks = [];
  /** @type {Set<Disposable>} */
  resources = new Set();
  /** @type {WeakSet<object>} The scopes of blocks that were undone. */
  undone = new WeakSet();
  isEnded = false;

  /** @param {Handle} handle */
  constructor(handle) {
    this.unguarded = handle;
    this.resources.add(handle);
  }

  /**
   * The block of another task that could undo a call from this one.
   * @param {unknown} [caller]
   */
  blockInTheWay(caller) {
    if (!this.blocks.length) return undefined;
    const innermost = this.blocks[this.blocks.length - 1];
    return innermost.admits(currentScope(), caller) ? undefined : innermost;
  }

  /** @param {unknown} [caller] */
  handle(caller) {
    if (this.isEnded) throw alreadyEnded();
    for (
      let scope = /** @type {Scope | undefined} */ (currentScope());
      scope;
      scope = scope.parent
    ) {
      if (this.undone.has(scope))
        throw invalid("already-ended", "this task's block has been undone");
    }
    if (!this.blockInTheWay(caller)) return this.unguarded;
    const cause = "another task has a block open on this session, which could undo this call";
    throw invalid("session-busy", `${cause}; await it first, or use runInNewContext`);
  }

  /** @param {Disposable} resource */
  release(resource) {
    if (this.resources.delete(resource)) resource[Symbol.dispose]();
  }

  end() {
    this.isEnded = true;
    forEachLastFirst(this.resources, (resource) => this.release(resource));
  }
}

/** Sessions that end together. The host's handle is made at the first call. */
export class Context {
  #parent;
  /** @type {ContextHandle | undefined} */
  #handle;
  /** @type {Map<string, Link>} */
  #links = new Map();

  /** @param {Context} [parent] none for the invocation's own */
  constructor(parent) {
    if (parent && !contexts.has(parent)) throw alreadyEnded();
    this.#parent = parent;
    contexts.add(this);
  }

  /**
   * @param {string | undefined} name
   * @param {Role} role
   */
  link(name, role) {
    if (!contexts.has(this)) throw alreadyEnded();
    // The first database has two names.
    name ??= firstDatabase ??= wit.defaultDatabase();
    const key = `${role} ${name}`;
    let link = this.#links.get(key);
    if (!link) {
      wit.readMoneyAsText();
      const own = this.#ownHandle();
      link = new Link(call(() => (own ? own.open(name, role) : wit.open(name, role))));
      this.#links.set(key, link);
    }
    return link;
  }

  /** @returns {ContextHandle | undefined} */
  #ownHandle() {
    if (this.#parent && contexts.has(this))
      this.#handle ??= new wit.Context(this.#parent.#ownHandle());
    return this.#handle;
  }

  commit() {
    if (!contexts.has(this)) throw alreadyEnded();
    try {
      if (this.#handle) wait(this.#handle.commit());
    } finally {
      this.drop();
    }
  }

  /** Rolls back what is not committed, and waits until its locks are gone. */
  close() {
    try {
      if (this.#handle) wait(this.#handle.rollback());
    } catch {
      // Dropping it rolls it back too.
    }
    this.drop();
  }

  drop() {
    contexts.delete(this);
    this.#links.forEach((link) => link.end());
    this.#handle?.[Symbol.dispose]();
    this.#handle = undefined;
  }
}

/** @type {string | undefined} */
let firstDatabase;

/** Drops every handle, so that the host can keep the instance for another invocation. */
export function endContexts() {
  forEachLastFirst(contexts, (context) => context.drop());
}

/**
 * The engine is several times as slow to spread a set, or to iterate with `for … of`.
 * @template T
 * @param {Set<T>} set
 * @param {(item: T) => void} work
 */
function forEachLastFirst(set, work) {
  /** @type {T[]} */
  const items = [];
  set.forEach((item) => items.push(item));
  for (let index = items.length - 1; index >= 0; index--) work(items[index]);
}

export function alreadyEnded() {
  return invalid("already-ended", "this belongs to a context that has ended");
}
