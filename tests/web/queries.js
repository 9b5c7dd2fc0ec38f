// Queries that must give in a guest what they give on `pg` under Node.

import { Column, SQL, Table, entityKind, eq, is, sql } from "drizzle-orm";
import * as core from "drizzle-orm/pg-core";
import { sql as raw } from "kysely";

export const items = core.pgTable("items", { id: core.integer().primaryKey(), name: core.text() });
const things = core.pgTable("things", {
  id: core.bigint({ mode: "bigint" }).primaryKey(),
  price: core.numeric(),
  data: core.jsonb(),
  tags: core.text().array(),
  moods: core.pgEnum("mood", ["calm", "keen"])().array(),
  at: core.timestamp({ withTimezone: true }),
  local: core.timestamp({ mode: "string" }),
  day: core.date(),
  span: core.interval(),
});

const VALUES = {
  bool: "t",
  int2: "1",
  int4: "2",
  int8: "9007199254740993",
  float4: "0.1",
  float8: "NaN",
  numeric: "1.10",
  money: "1",
  text: "\ufeffé",
  bpchar: "a ",
  bytea: "\\x00ff",
  uuid: "80000000-0000-0000-0000-000000000001",
  json: '{"a": 1.10}',
  jsonb: "[null]",
  date: "0044-03-15 BC",
  time: "24:00",
  timetz: "01:02+03",
  timestamp: "2030-01-02 03:04:05.678901",
  timestamptz: "infinity",
  interval: "1 year -2 days 03:04:05.6",
  inet: "10.0.0.1",
  cidr: "10.0.0.0/8",
  point: "(1,2)",
  circle: "<(1,2),3>",
  int4range: "[1,3]",
  numrange: "[1,3]",
  mood: "keen",
  oid: "5",
  macaddr: "00:01:02:03:04:05",
  bit: "1",
};
const EVERY_TYPE = `select ${Object.entries(VALUES).map(([type, text]) => `'${text}'::${type} "${type}", array['${text}'::${type}, null] "${type}s"`)}, null "null"`;
const THING = {
  id: 2n ** 60n,
  price: "1.50",
  data: { a: ['"', 1] },
  tags: ['a"\\', "NULL"],
  at: new Date(1e12 + 1),
  local: "2030-01-02 03:04:05.678901",
  day: "2030-01-02",
  span: "1 mon",
};

export const QUERIES = {
  drizzleTypes: async ({ drizzle }) => (await drizzle.execute(sql.raw(EVERY_TYPE))).rows,
  kyselyTypes: async ({ kysely }) => (await raw.raw(EVERY_TYPE).execute(kysely)).rows,
  drizzleKinds: async () => {
    // As from another copy of Drizzle.
    class Twin {
      static [entityKind] = "Column";
    }
    const values = [
      items,
      items.id,
      sql`1`,
      new Twin(),
      new (class extends Twin {})(),
      {},
      1,
      null,
    ];
    const ask = () => values.map((value) => [Table, Column, SQL].map((type) => is(value, type)));
    return [ask(), ask()];
  },
  async drizzleWrites({ drizzle }) {
    const inserted = await drizzle
      .insert(things)
      .values({ ...THING, moods: ["calm"] })
      .returning();
    const { rowCount, command } = await drizzle
      .update(things)
      .set({ data: "text" })
      .where(eq(things.at, THING.at));
    return [
      inserted,
      rowCount,
      command,
      await drizzle.select().from(things),
      await drizzle.$count(things),
    ];
  },
  async kyselyWrites({ kysely }) {
    const inserted = await kysely.insertInto("things").values(THING).returningAll().execute();
    const ids = kysely.with("ids", (query) => query.selectFrom("things").select("id"));
    return [inserted, { ...(await ids.deleteFrom("things").executeTakeFirst()) }];
  },
  async kyselyParameters({ kysely }) {
    const values = [
      1.5,
      true,
      undefined,
      new Date(-1e14),
      [[1, null]],
      [Uint8Array.of(1), new Date(0)],
      { a: 1 },
    ];
    return Promise.all(
      values.map(async (value) => (await raw`select ${value}::text as text`.execute(kysely)).rows),
    );
  },
  async kyselyStream({ kysely }) {
    const seen = [];
    for await (const row of kysely
      .selectFrom(raw`generate_series(1, 5)`.as("n"))
      .selectAll()
      .stream(2))
      seen.push(row);
    return seen;
  },
  async drizzleTransactions({ drizzle }) {
    const add = (db, id) => db.insert(items).values({ id });
    const failed = await drizzle.transaction(async (outer) => {
      await add(outer, 1);
      const error = await outer
        .transaction(async (inner) => [await add(inner, 2), await add(inner, 1)])
        .catch(({ cause }) => cause);
      await outer.transaction((inner) => add(inner, 3));
      return [error.code, error.constraint];
    });
    await drizzle
      .transaction(async (undone) => [await add(undone, 4), undone.rollback()])
      .catch(() => {});
    return [failed, await drizzle.select().from(items).orderBy(items.id)];
  },
  async kyselyTransactions({ kysely }) {
    const add = (db, id) => db.insertInto("items").values({ id }).execute();
    const controlled = await kysely.startTransaction().setIsolationLevel("serializable").execute();
    const level = (await raw`show transaction_isolation`.execute(controlled)).rows;
    const saved = await controlled.savepoint("a").execute();
    await add(saved, 1);
    await saved.rollbackToSavepoint("a").execute();
    await add(saved, 2);
    await saved.releaseSavepoint("a").execute();
    await controlled.commit().execute();
    const swallowed = await kysely
      .transaction()
      .execute((inner) => add(inner, 2).catch(() => {}))
      .then(
        () => "kept",
        () => "undone",
      );
    return [level, swallowed, await kysely.selectFrom("items").select("id").execute()];
  },
  async concurrentTransactions({ drizzle, kysely }) {
    const pause = (delay) => new Promise((resolve) => setTimeout(resolve, delay));
    await Promise.allSettled([
      drizzle.transaction(async (inner) => [
        await inner.insert(items).values({ id: 1 }),
        await pause(10),
        inner.rollback(),
      ]),
      kysely
        .transaction()
        .execute((inner) => inner.insertInto("items").values({ id: 2 }).execute()),
      pause(3).then(() => drizzle.insert(items).values({ id: 3 })),
    ]);
    return drizzle.select({ id: items.id }).from(items).orderBy(items.id);
  },
};

/** As JSON that tells the types apart. */
export function tagged(value) {
  if (typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value)))
    return `${typeof value} ${value}`;
  if (value instanceof Date) return `Date ${value.getTime()}`;
  if (value instanceof Uint8Array) return `bytes ${value.toString("hex")}`;
  if (Array.isArray(value)) return value.map(tagged);
  if (value === null || typeof value !== "object") return value ?? `${value}`;
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, tagged(inner)]));
}
