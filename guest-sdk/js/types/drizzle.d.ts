/**
 * A database whose values are those of `drizzle-orm/node-postgres`. Its `transaction` is a savepoint.
 * @template {Record<string, unknown>} [Schema=Record<string, never>]
 * @param {DrizzleConfig<Schema> & { session?: Session }} [config]
 * @returns {NodePgDatabase<Schema>}
 */
export function drizzle<Schema extends Record<string, unknown> = Record<string, never>>({ session, ...config }?: DrizzleConfig<Schema> & {
    session?: Session;
}): driver.NodePgDatabase<Schema>;
import type { DrizzleConfig } from "drizzle-orm";
import type { Session } from "./src/session.js";
import * as driver from "drizzle-orm/node-postgres";
