// One read in Hono and Drizzle, for a guest and for Node.

import { eq } from "drizzle-orm";
import { integer, pgTable } from "drizzle-orm/pg-core";
import { Hono } from "hono";

const accounts = pgTable("pgbench_accounts", { aid: integer().primaryKey(), abalance: integer() });

export function routes(inTransaction, accountsSetting = "1000000") {
  const accountCount = Number(accountsSetting);
  return new Hono().get("/read", async (c) => {
    const aid = 1 + Math.floor(Math.random() * accountCount);
    const [account] = await inTransaction((db) =>
      db.select().from(accounts).where(eq(accounts.aid, aid)),
    );
    return c.json(account);
  });
}
