// What can go wrong, and the status that it becomes.

/** @import { ErrorRecord } from "txhost:db/db-session@0.1.0" */

import { frames } from "txhost:stack";

/** @type {WeakMap<DbError, Record<string, string | undefined>>} */
const HOST_FIELDS = new WeakMap();

/** An error whose message the client sees. Throwing one rolls the transaction back. */
export class HttpError extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.name = "HttpError";
    // A status below 400 would commit.
    this.status = status >= 400 && status < 600 ? status : 500;
  }
}

/** Why a session call failed. Its text may quote data, so keep it from clients. */
export class DbError extends Error {
  /**
   * @param {ErrorRecord} error
   * @param {Record<string, string | undefined>} [more] the host's `error-fields`, by name
   */
  constructor(error, more = {}) {
    super(error.message);
    this.name = "DbError";
    this.kind = error.kind;
    this.reason = error.reason;
    this.sqlstate = error.sqlstate;
    this.detail = error.detail;
    this.hint = error.hint;
    this.position = error.position;
    this.constraint = error.constraint;
    this.table = error.table;
    this.column = error.column;
    this.queuedSql = error.queuedSql;
    this.context = more.context;
    this.schema = more.schema;
    this.dataType = more["data-type"];
    this.internalQuery = more["internal-query"];
    this.internalPosition = Number(more["internal-position"]) || undefined;
    this.severity = more.severity;
    this.file = more.file;
    this.line = Number(more.line) || undefined;
    this.routine = more.routine;
    HOST_FIELDS.set(this, more);
  }

  /** `sqlstate`, by the name that the `pg` package gives it. */
  get code() {
    return this.sqlstate;
  }

  get isUniqueViolation() {
    return this.sqlstate === "23505";
  }

  /** The status that it becomes when no handler catches it. */
  get status() {
    const given = Number(HOST_FIELDS.get(this)?.["http-status"]);
    if (given) return /** @type {409 | 500 | 503} */ (given);
    // The host gives none for an error that the SDK or the app makes.
    return this.reason === "no-row" ? 404 : this.isUniqueViolation ? 409 : 500;
  }

  /** @override */
  toString() {
    // This text goes to the log, and the message of a data exception quotes the value.
    const message = this.sqlstate?.startsWith("22") ? "a value was refused" : this.message;
    const own = `${message} (${this.sqlstate ?? this.reason})`;
    return `DbError: ${HOST_FIELDS.get(this)?.["log-text"] ?? own}`;
  }
}

/**
 * @param {string} reason
 * @param {string} message
 * @param {string} [column]
 */
export function invalid(reason, message, column) {
  return new DbError({ kind: "invalid", reason, message, column });
}

/**
 * The `DbError` that a query builder's own error wraps, or else the error itself.
 * @param {any} error
 * @returns {unknown}
 */
export function unwrap(error) {
  return error?.cause instanceof DbError && "params" in error ? error.cause : error;
}

/**
 * One line. A query builder's own message would quote the parameters.
 * @param {unknown} error
 */
export function describe(error) {
  const cause = unwrap(error);
  return cause === error ? String(error) : `${cause}, in ${Object(error).query}`;
}

/**
 * With its stack and its causes.
 * @param {unknown} error
 */
export function report(error) {
  const parts = [];
  for (let next = error; parts.length < 5; next = Object(unwrap(next)).cause) {
    parts.push([describe(next), ...frames(String(Object(next).stack ?? ""))].join("\n"));
    if (Object(unwrap(next)).cause === undefined) break;
  }
  return parts.join("\ncaused by ");
}

/** @param {unknown} error */
export function log(error) {
  console.error(report(error));
}
