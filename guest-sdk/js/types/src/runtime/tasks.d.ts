export function currentScope(): Scope;
/**
 * Runs `work`, and all that it starts, in a scope of its own.
 * @template T
 * @param {() => T} work
 * @param {Context} [context]
 * @returns {T}
 */
export function inNewScope<T>(work: () => T, context?: Context): T;
/**
 * For a callback that the engine calls, and whose error it hands on.
 * @param {(...given: any[]) => unknown} callback
 */
export function inThisScope(callback: (...given: any[]) => unknown): (/** @type {unknown[]} */ ...given: unknown[]) => any;
/**
 * For one whose error would reach nobody.
 * @param {(...given: any[]) => unknown} callback
 */
export function scoped(callback: (...given: any[]) => unknown): (/** @type {unknown[]} */ ...given: unknown[]) => void;
/** Rejects if a task that a module started has failed. There are no timers yet to wait on. */
export function checkLoading(): Promise<unknown>;
/** @param {string} what */
export function stillPending(what: string): Error;
/**
 * @template {Promise<unknown>} P
 * @param {P} promise
 */
export function track<P extends Promise<unknown>>(promise: P): P;
/**
 * The invocation fails if it ends before this settles.
 * @template T
 * @param {string} name
 * @param {Promise<T>} promise
 */
export function mustSettle<T>(name: string, promise: Promise<T>): Promise<T>;
/**
 * @param {() => unknown} callback
 * @param {unknown} delay
 * @param {{ repeats?: boolean, mayBeLeft?: boolean }} [how]
 */
export function schedule(callback: () => unknown, delay: unknown, { repeats, mayBeLeft }?: {
    repeats?: boolean;
    mayBeLeft?: boolean;
}): NodeJS.Timeout;
export function followTasks(): void;
/** What a task and those that it starts have in common. */
export class Scope {
    /**
     * @param {Tasks} tasks
     * @param {Context} context
     * @param {Scope} [parent]
     */
    constructor(tasks: Tasks, context: Context, parent?: Scope);
    tasks: Tasks;
    context: Context;
    parent: Scope | undefined;
    /**
     * @param {Scope} other
     * @returns {boolean}
     */
    isWithin(other: Scope): boolean;
}
export class Tasks {
    /** @param {Context} [context] none while modules load */
    constructor(context?: Context);
    /** @type {Map<unknown, () => Error>} What the invocation must not end before, with its error. */
    pending: Map<unknown, () => Error>;
    /** @type {Set<any>} */
    timers: Set<any>;
    /** @type {Promise<unknown>[]} */
    awaitedAtEnd: Promise<unknown>[];
    /** @param {Promise<unknown>} promise */
    add(promise: Promise<unknown>): void;
    /** @param {Promise<unknown>} promise */
    markHandled(promise: Promise<unknown>): void;
    /** @param {Promise<unknown>} promise */
    markAwaited(promise: Promise<unknown>): void;
    /** @param {unknown} error */
    fail(error: unknown): void;
    /**
     * Rejects if a task has failed and nothing handled that, or has not ended.
     * @param {{ mayBePending?: boolean, later?: (callback: () => void) => unknown }} [how]
     */
    check({ mayBePending, later }?: {
        mayBePending?: boolean;
        later?: (callback: () => void) => unknown;
    }): Promise<any>;
    end(): void;
    #private;
}
import type { Context } from "../contexts.js";
