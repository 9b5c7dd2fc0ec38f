/** A dialect whose values are those of Kysely's own on `pg`. Its transactions are savepoints. */
export class TxhostDialect extends kysely.PostgresDialect {
    /** @param {{ session?: Session }} [config] */
    constructor({ session }?: {
        session?: Session;
    });
}
import * as kysely from "kysely";
import type { Session } from "./src/session.js";
