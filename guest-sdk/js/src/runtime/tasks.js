// Follows an invocation's promises and timers, so that none fails or is left behind unseen.
//
// The build turns each `await` into a step of `runAsync`, which also carries a task's scope along.

/** @import { Context } from "../contexts.js" */

const NativePromise = Promise;
const { then } = Promise.prototype;
const nativeResolve = Promise.resolve.bind(Promise);
const nativeWithResolvers = Promise.withResolvers.bind(Promise);
/** The engine's `then`. Called as a method, and as a statement, it saves making a promise. */
const THEN = Symbol("then");
Object.defineProperty(Promise.prototype, THEN, { value: then });
/** @type {any} */
const RESOLVED = nativeResolve();
const { setTimeout: startTimer, clearTimeout: stopTimer, queueMicrotask: queueNative } = globalThis;
/** A long stream makes promises without end. */
const MAX_UNWATCHED = 1000;
const LOADING_TURNS = 200;

/** What a task and those that it starts have in common. */
export class Scope {
  /**
   * @param {Tasks} tasks
   * @param {Context} context
   * @param {Scope} [parent]
   */
  constructor(tasks, context, parent) {
    this.tasks = tasks;
    this.context = context;
    this.parent = parent;
  }

  /**
   * @param {Scope} other
   * @returns {boolean}
   */
  isWithin(other) {
    return this === other || (this.parent?.isWithin(other) ?? false);
  }
}

/** @type {Scope | undefined} The running invocation's. The engine's own callbacks run in it. */
let root;
/** @type {Scope | undefined} */
let entered;

export function currentScope() {
  const scope = entered ?? root;
  if (scope) return scope;
  throw new Error("the database, timers and fetch work only in handlers and jobs");
}

/**
 * Runs `work`, and all that it starts, in a scope of its own.
 * @template T
 * @param {() => T} work
 * @param {Context} [context]
 * @returns {T}
 */
export function inNewScope(work, context = currentScope().context) {
  const scope = new Scope(currentScope().tasks, context, currentScope());
  const result = within(scope, work);
  const carried = carry(result, scope);
  return carried === result ? result : /** @type {T} */ (Promise.resolve(carried));
}

/**
 * For a callback that the engine calls, and whose error it hands on.
 * @param {(...given: any[]) => unknown} callback
 */
export function inThisScope(callback) {
  const scope = entered;
  return (/** @type {unknown[]} */ ...given) =>
    carry(
      within(scope, () => callback(...given)),
      scope,
    );
}

/**
 * For one whose error would reach nobody.
 * @param {(...given: any[]) => unknown} callback
 */
export function scoped(callback) {
  const scope = entered;
  return (/** @type {unknown[]} */ ...given) => runCallback(scope, () => callback(...given));
}

/**
 * @param {Scope | undefined} scope
 * @param {(value?: unknown) => any} work
 * @param {unknown} [value]
 */
function within(scope, work, value) {
  const outer = entered;
  entered = scope;
  try {
    return work(value);
  } finally {
    entered = outer;
  }
}

/**
 * The engine calls a thenable's `then` in no scope, and that is where a query builder runs its query.
 * @param {any} value
 * @param {Scope | undefined} scope
 */
function carry(value, scope) {
  if (typeof value?.then !== "function" || value instanceof NativePromise) return value;
  return { then: (/** @type {unknown[]} */ ...given) => within(scope, () => value.then(...given)) };
}

/**
 * @param {any} callback
 * @param {Scope | undefined} scope
 */
function bind(callback, scope) {
  if (typeof callback !== "function") return callback;
  return (/** @type {unknown} */ value) => carry(within(scope, callback, value), scope);
}

/**
 * Takes the place of `Promise.prototype.then`.
 * @this {Promise<unknown>}
 * @param {any} fulfilled
 * @param {any} rejected
 * @returns {Promise<any>}
 */
function followThen(fulfilled, rejected) {
  const scope = entered ?? root;
  const tasks = scope?.tasks ?? loading;
  tasks?.markHandled(this);
  const derived = then.call(this, bind(fulfilled, scope), bind(rejected, scope));
  tasks?.add(derived);
  return derived;
}

/**
 * Takes the place of esbuild's `__async`, which runs the generator that an async function has become.
 * It does what `Promise.resolve(awaited).then(…)` would, with fewer promises, which are slow to make.
 * @param {unknown} self
 * @param {any} given
 * @param {() => Generator<any>} body
 */
function runAsync(self, given, body) {
  const { promise, resolve, reject } = nativeWithResolvers();
  const callersScope = entered;
  let scope = callersScope;
  /** @type {Generator<any> | undefined} */
  let generator;
  /** @type {(value?: unknown, hasFailed?: boolean) => void} */
  const step = (value, hasFailed) => {
    const outer = entered;
    entered = scope;
    try {
      generator ??= body.apply(self, given);
      const { done, value: result } = hasFailed ? generator.throw(value) : generator.next(value);
      if (!done) {
        const isPrimitive = typeof result !== "object" && typeof result !== "function";
        const awaited = isPrimitive ? RESOLVED : nativeResolve(carry(result, scope));
        const resume = isPrimitive ? () => step(result) : step;
        scope ??= root;
        (scope?.tasks ?? loading)?.markAwaited(awaited);
        if (awaited.then === followThen) awaited[THEN](resume, fail);
        else awaited.then(resume, fail);
      } else if (
        result instanceof NativePromise &&
        result.then === followThen &&
        result !== promise
      ) {
        adopt(result, resolve, reject);
      } else {
        resolve(carry(result, callersScope));
      }
    } catch (error) {
      reject(error);
    } finally {
      entered = outer;
    }
  };
  const fail = (/** @type {unknown} */ error) => step(error, true);
  step();
  return track(promise);
}

/**
 * What `resolve(promise)` does, at the same turn, without the promise that `then` would make.
 * @param {any} promise
 * @param {(value: unknown) => void} resolve
 * @param {(error: unknown) => void} reject
 */
function adopt(promise, resolve, reject) {
  RESOLVED[THEN](() => {
    tasksNow()?.markAwaited(promise);
    try {
      promise[THEN](resolve, reject);
    } catch (error) {
      // A subclass's constructor has thrown.
      reject(error);
    }
  });
}

export class Tasks {
  /** @type {Set<Promise<unknown>>} Those with no handler so far. */
  #unwatched = new Set();
  /** @type {WeakSet<Promise<unknown>>} */
  #watched = new WeakSet();
  #isWatching = false;
  /** Whether a task has reached an `await` since the last look. */
  #hasMoved = false;
  /** @type {Map<unknown, unknown>} */
  #failures = new Map();
  /** @type {Map<unknown, () => Error>} What the invocation must not end before, with its error. */
  pending = new Map();
  /** @type {Set<any>} */
  timers = new Set();
  /** @type {Promise<unknown>[]} */
  awaitedAtEnd = [];

  /** @param {Context} [context] none while modules load */
  constructor(context) {
    root = context && new Scope(this, context);
  }

  /** @param {Promise<unknown>} promise */
  add(promise) {
    if (this.#isWatching) return;
    if (this.#unwatched.add(promise).size > MAX_UNWATCHED) this.#watch();
  }

  /** @param {Promise<unknown>} promise */
  markHandled(promise) {
    if (this.#unwatched.delete(promise) || !this.#watched.delete(promise)) return;
    this.#failures.delete(promise);
  }

  /** @param {Promise<unknown>} promise */
  markAwaited(promise) {
    this.#hasMoved = true;
    this.markHandled(promise);
  }

  #watch() {
    // For a subclass, watching makes a promise through its constructor.
    this.#isWatching = true;
    this.#unwatched.forEach((/** @type {any} */ promise) => {
      this.#watched.add(promise);
      promise[THEN](undefined, (/** @type {unknown} */ error) => {
        if (this.#watched.has(promise)) this.#failures.set(promise, error);
      });
    });
    this.#unwatched.clear();
    this.#isWatching = this.#hasMoved = false;
  }

  /** @param {unknown} error */
  fail(error) {
    this.#failures.set(error, error);
  }

  /** @param {boolean} mayBePending */
  #verdict(mayBePending) {
    if (this.#failures.size) {
      const [cause] = this.#failures.values();
      return new Error("a task failed, and nothing awaited it", { cause });
    }
    if (mayBePending || !this.pending.size) return undefined;
    const [left] = this.pending.values();
    return left();
  }

  /**
   * Rejects if a task has failed and nothing handled that, or has not ended.
   * @param {{ mayBePending?: boolean, later?: (callback: () => void) => unknown }} [how]
   */
  check({ mayBePending = false, later = (callback) => startTimer(callback, 0) } = {}) {
    // The engine's own promise, so that this one is not watched too.
    return new NativePromise((resolve, reject) => {
      const judge = () => {
        if (this.#unwatched.size || this.#hasMoved) return look();
        const error = this.#verdict(mayBePending);
        return error ? reject(error) : resolve(undefined);
      };
      const look = () => {
        this.#watch();
        later(judge);
      };
      RESOLVED[THEN](look);
    });
  }

  end() {
    if (this.timers.size) this.timers.forEach(stopTimer);
    root = undefined;
  }
}

/** @type {Tasks | undefined} */
let loading = new Tasks();

/** Rejects if a task that a module started has failed. There are no timers yet to wait on. */
export function checkLoading() {
  /** @type {(callback: () => void, turns?: number) => void} */
  const later = (callback, turns = LOADING_TURNS) =>
    queueNative(turns ? () => later(callback, turns - 1) : callback);
  return then.call(loading?.check({ later }), () => (loading = undefined));
}

function tasksNow() {
  return (entered ?? root)?.tasks ?? loading;
}

/** @param {string} what */
export function stillPending(what) {
  return new Error(`${what} is still pending; await it, or enqueue a job`);
}

/**
 * @template {Promise<unknown>} P
 * @param {P} promise
 */
export function track(promise) {
  tasksNow()?.add(promise);
  return promise;
}

/**
 * The invocation fails if it ends before this settles.
 * @template T
 * @param {string} name
 * @param {Promise<T>} promise
 */
export function mustSettle(name, promise) {
  const { pending } = currentScope().tasks;
  pending.set(promise, () => stillPending(name));
  return promise.finally(() => pending.delete(promise));
}

/**
 * @param {Scope | undefined} scope
 * @param {() => unknown} callback
 */
function runCallback(scope, callback) {
  try {
    within(scope, callback);
  } catch (error) {
    const tasks = (scope ?? root)?.tasks ?? loading;
    if (!tasks) throw error;
    tasks.fail(error);
  }
}

/**
 * @param {() => unknown} callback
 * @param {unknown} delay
 * @param {{ repeats?: boolean, mayBeLeft?: boolean }} [how]
 */
export function schedule(callback, delay, { repeats = false, mayBeLeft = false } = {}) {
  const scope = currentScope();
  const id = (repeats ? startInterval : startTimer)(
    () => {
      if (!repeats) cancel(id);
      runCallback(scope, callback);
    },
    Math.max(Number(delay) || 0, repeats ? 1 : 0),
  );
  scope.tasks.timers.add(id);
  if (!mayBeLeft) {
    // Made now, so that its stack says where the timer was set.
    const error = new Error(
      "a timer is still pending; await it, clear it, or use AbortSignal.timeout",
    );
    scope.tasks.pending.set(id, () => error);
  }
  return id;
}

const startInterval = setInterval;

/** @param {any} id */
function cancel(id) {
  const tasks = (entered ?? root)?.tasks;
  if (tasks?.timers.delete(id)) stopTimer(id);
  tasks?.pending.delete(id);
}

export function followTasks() {
  /** @type {any} */
  const statics = NativePromise;
  for (const name of ["all", "allSettled", "any", "race", "reject", "try"]) {
    const native = statics[name];
    statics[name] = function (/** @type {unknown[]} */ ...given) {
      return track(native.apply(this === Followed ? NativePromise : this, given));
    };
  }
  const { resolve } = statics;
  statics.resolve = function (/** @type {any} */ value) {
    const promise = resolve.call(this === Followed ? NativePromise : this, carry(value, entered));
    // Only one that takes another's outcome can fail.
    return promise !== value && typeof value?.then === "function" ? track(promise) : promise;
  };
  statics.prototype.then = followThen;
  /** @this {unknown} @param {any} executor */
  function Followed(executor) {
    if (!new.target || typeof executor !== "function")
      throw new TypeError("write new Promise(executor)");
    const [scope, isPlain] = [entered, new.target === /** @type {unknown} */ (Followed)];
    /** @type {(resolve: (value: unknown) => void, reject: unknown) => void} */
    const start = (resolve, reject) =>
      executor((/** @type {unknown} */ value) => resolve(carry(value, scope)), reject);
    return track(
      isPlain ? new NativePromise(start) : Reflect.construct(NativePromise, [start], new.target),
    );
  }
  Object.setPrototypeOf(Followed, NativePromise).prototype = NativePromise.prototype;

  /** @type {(repeats: boolean) => (callback: Function, delay?: number, ...given: unknown[]) => unknown} */
  const timer =
    (repeats) =>
    (callback, delay, ...given) =>
      schedule(() => callback(...given), delay, { repeats });
  Object.defineProperty(Array, "fromAsync", { value: fromAsync });
  Object.assign(globalThis, {
    __async: runAsync,
    Promise: Object.defineProperty(Followed, "name", { value: "Promise" }),
    setTimeout: timer(false),
    setInterval: timer(true),
    clearTimeout: cancel,
    clearInterval: cancel,
    queueMicrotask: (/** @type {() => void} */ callback) => queueNative(scoped(callback)),
  });
}

/**
 * The engine's own takes its steps where none can be followed.
 * @param {any} items
 * @param {(item: unknown, index: number) => unknown} [map]
 * @param {unknown} [self]
 */
async function fromAsync(items, map, self) {
  const [all, isIterable] = [
    /** @type {unknown[]} */ ([]),
    items[Symbol.asyncIterator] ?? items[Symbol.iterator],
  ];
  for await (const item of isIterable ? items : Array.from(items)) {
    all.push(map ? await map.call(self, item, all.length) : item);
  }
  return all;
}
