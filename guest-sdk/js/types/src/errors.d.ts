/**
 * @param {string} reason
 * @param {string} message
 * @param {string} [column]
 */
export function invalid(reason: string, message: string, column?: string): DbError;
/**
 * The `DbError` that a query builder's own error wraps, or else the error itself.
 * @param {any} error
 * @returns {unknown}
 */
export function unwrap(error: any): unknown;
/**
 * One line. A query builder's own message would quote the parameters.
 * @param {unknown} error
 */
export function describe(error: unknown): string;
/**
 * With its stack and its causes.
 * @param {unknown} error
 */
export function report(error: unknown): string;
/** @param {unknown} error */
export function log(error: unknown): void;
/** An error whose message the client sees. Throwing one rolls the transaction back. */
export class HttpError extends Error {
    /**
     * @param {number} status
     * @param {string} message
     */
    constructor(status: number, message: string);
    status: number;
}
/** Why a session call failed. Its text may quote data, so keep it from clients. */
export class DbError extends Error {
    /**
     * @param {ErrorRecord} error
     * @param {Record<string, string | undefined>} [more] the host's `error-fields`, by name
     */
    constructor(error: ErrorRecord, more?: Record<string, string | undefined>);
    kind: "database" | "unavailable" | "denied" | "invalid" | "limit";
    reason: string;
    sqlstate: string | undefined;
    detail: string | undefined;
    hint: string | undefined;
    position: number | undefined;
    constraint: string | undefined;
    table: string | undefined;
    column: string | undefined;
    queuedSql: string | undefined;
    context: string | undefined;
    schema: string | undefined;
    dataType: string | undefined;
    internalQuery: string | undefined;
    internalPosition: number | undefined;
    severity: string | undefined;
    file: string | undefined;
    line: number | undefined;
    routine: string | undefined;
    /** `sqlstate`, by the name that the `pg` package gives it. */
    get code(): string | undefined;
    get isUniqueViolation(): boolean;
    /** The status that it becomes when no handler catches it. */
    get status(): 500 | 409 | 503 | 404;
}
import type { ErrorRecord } from "txhost:db/db-session@0.1.0";
