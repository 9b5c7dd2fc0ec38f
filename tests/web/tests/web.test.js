import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { deflateSync, gzipSync } from "node:zlib";

import { drizzle } from "drizzle-orm/node-postgres";
import { Kysely, PostgresDialect } from "kysely";
import pg from "pg";
import Cursor from "pg-cursor";
import { afterAll, beforeAll, expect, test } from "vitest";

import { REFUSED, SAME, outcome } from "../apis.js";
import { QUERIES, tagged } from "../queries.js";
import { startApp } from "../sdk/testing.js";

const mock = createServer(async (request, response) => {
  const [[, kind, status], body] = [request.url.split("/"), await text(request)];
  if (kind === "moved") response.writeHead(Number(status), { location: "/echo" }).end();
  else if (kind === "loop") response.writeHead(302, { location: "/loop" }).end();
  else if (kind === "trickle") response.write("a", () => setTimeout(() => response.end(), 2000));
  else if (kind === "slow") setTimeout(() => response.end(), 500);
  else if (kind === "echo")
    response.end(`${request.method} ${request.headers["content-type"]} ${body}`);
  else
    response
      .writeHead(200, { "content-encoding": kind })
      .end((kind === "gzip" ? gzipSync : deflateSync)("hello"));
});
let origin;

beforeAll(async () => {
  await once(mock.listen(0, "127.0.0.1"), "listening");
  origin = process.env.MOCK_ORIGIN = `http://127.0.0.1:${mock.address().port}`;
  // As in a guest.
  process.env.TZ = "UTC";
  await (await startApp()).stop();
}, 600_000);
afterAll(() => mock.close());

const ids = async (app) =>
  (await app.query("select id from items order by id")).map(({ id }) => id);

async function poolOn(app) {
  const [user, password] = [`judge_${Date.now()}`, crypto.randomUUID()];
  await app.query(`create role ${user} superuser login password '${password}'`);
  const [place] = await app.query(
    "select current_database() as database, inet_server_port() as port",
  );
  return new pg.Pool({ host: "127.0.0.1", user, password, ...place });
}

test.for(Object.keys(SAME))("%s is as in Node", async (name, context) => {
  const response = await (await startApp(context)).fetch(`/same/${name}`);
  expect(await response.json()).toEqual(await outcome(SAME[name], origin));
});

test.for(Object.keys(REFUSED))("%s is refused by name", async (name, context) => {
  const response = await (await startApp(context)).fetch(`/refused/${name}`);
  expect(await response.json()).toMatch(new RegExp(`Error: .*${name}`));
});

test.for(Object.keys(QUERIES))("%s is as on pg", async (name, context) => {
  const [app, other] = [
    await startApp(context, { separate: true }),
    await startApp(context, { separate: true }),
  ];
  const pool = await poolOn(other);
  const kysely = new Kysely({ dialect: new PostgresDialect({ pool, cursor: Cursor }) });
  const expected = await QUERIES[name]({ drizzle: drizzle(pool), kysely }).finally(() =>
    pool.end(),
  );
  expect(await (await app.post(`/queries/${name}`)).json()).toEqual(tagged(expected));
  expect(await ids(app)).toEqual(await ids(other));
});

test.for([
  ["plain", 204, [1]],
  ["duplicate", 409, []],
  ["kysely-duplicate", 409, []],
  ["no-row", 404, []],
  ["loose-duplicate", 500, []],
  ["loose-await", 500, []],
  ["loose-return", 500, []],
  ["loose-write", 204, [1, 2, 3]],
  ["thrown-in-timer", 500, []],
  ["left-open", 500, []],
  ["new-context", 418, [2, 3, 4]],
  ["builder-in-context", 418, [2]],
  ["stream-in-context", 418, [2]],
  ["undone-siblings", 204, [1]],
  ["thrown-in-listener", 500, []],
  ["same-isolation", 204, [1, 2]],
  ["from-async", 204, []],
  ["wait-until", 204, [1, 2]],
  ["failed-wait-until", 409, []],
  ["job-in-transaction", 204, [1, 5]],
])(
  "%s gives %i, which matches the data, and keeps the instance",
  async ([how, status, kept], context) => {
    const app = await startApp(context, { separate: true });
    const response = await app.post(`/writes/${how}`);
    await app.runJobs();
    expect([response.status, await ids(app)]).toEqual([status, kept]);
    expect(await (await app.fetch("/served")).json()).toBe(2);
  },
);

test("an event stream commits at its end", async (context) => {
  const app = await startApp(context, { separate: true });
  expect(await (await app.fetch("/events")).text()).toBe("data: 1\n\ndata: 2\n\n");
  expect(await ids(app)).toEqual([1, 2]);
});

test("a stream that fails, or a body that is still being read, rolls back", async (context) => {
  const app = await startApp(context, { separate: true });
  expect((await app.fetch("/failed-stream", { method: "HEAD" })).status).toBe(200);
  expect((await app.fetch("/failed-stream")).status).toBe(500);
  expect((await app.post("/writes/unread-fetch")).status).toBe(500);
  expect(await ids(app)).toEqual([]);
});

test("uploads, tokens and a mounted App work", async (context) => {
  const [app, body] = [await startApp(context), new FormData()];
  body.append("file", new Blob(["hello"]), "a.txt");
  expect(await (await app.fetch("/upload", { method: "POST", body })).json()).toEqual([
    "a.txt",
    "hello",
    true,
  ]);
  expect(await (await app.post("/token", { name: " é " })).json()).toEqual({ name: "é" });
  expect(await (await app.fetch("/own/%C3%A9")).json()).toEqual({ name: "é" });
});

test("a query goes to the database that it names", async (context) => {
  const app = await startApp(context);
  expect(await app.query("select 1 as n", [], { database: "main" })).toEqual([{ n: 1 }]);
  await expect(app.query("select 1", [], { database: "other" })).rejects.toThrow("database other");
});
