// Kysely, in the invocation's own transaction.

/** @import { Session } from "./src/session.js" */

import * as kysely from "kysely";
import library from "txhost:package/kysely";

import { PgCursor, scopeTransactions } from "./src/pg/client.js";
import { Pool } from "./src/pg/index.js";
import { session as ambient } from "./src/session.js";

scopeTransactions(library, "TransactionBuilder", kysely.TransactionBuilder, "execute");

/** A dialect whose values are those of Kysely's own on `pg`. Its transactions are savepoints. */
export class TxhostDialect extends kysely.PostgresDialect {
  /** @param {{ session?: Session }} [config] */
  constructor({ session = ambient } = {}) {
    super(/** @type {any} */ ({ pool: new Pool(session), cursor: PgCursor }));
  }
}
