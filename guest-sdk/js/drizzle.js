// Drizzle, in the invocation's own transaction.

/** @import { DrizzleConfig } from "drizzle-orm" */
/** @import { NodePgDatabase } from "drizzle-orm/node-postgres" */
/** @import { Session } from "./src/session.js" */

import * as errors from "drizzle-orm/errors";
import * as driver from "drizzle-orm/node-postgres";
import library from "txhost:package/drizzle-orm";

import { answerAsProblem } from "./src/messages.js";
import { expect } from "./src/patching.js";
import { scopeTransactions } from "./src/pg/client.js";
import { Pool } from "./src/pg/index.js";
import { session as ambient } from "./src/session.js";

scopeTransactions(library, "NodePgSession", driver.NodePgSession, "transaction");
scopeTransactions(library, "NodePgTransaction", driver.NodePgTransaction, "transaction");

expect(library, "DrizzleQueryError", errors.DrizzleQueryError);
answerAsProblem(errors.DrizzleQueryError);
// By these fields errors.js knows a failed query, and keeps its parameters out of the log.
const failedQuery = new errors.DrizzleQueryError("", [], new Error());
for (const field of ["cause", "params", "query"]) {
  expect(library, `DrizzleQueryError.${field}`, field in failedQuery);
}

/**
 * A database whose values are those of `drizzle-orm/node-postgres`. Its `transaction` is a savepoint.
 * @template {Record<string, unknown>} [Schema=Record<string, never>]
 * @param {DrizzleConfig<Schema> & { session?: Session }} [config]
 * @returns {NodePgDatabase<Schema>}
 */
export function drizzle({ session = ambient, ...config } = {}) {
  return driver.drizzle(/** @type {any} */ (new Pool(session)), config);
}
