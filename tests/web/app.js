// A Hono app, for the tests beside it.

import { Hono } from "hono";
import { stream, streamSSE } from "hono/streaming";
import { SignJWT, jwtVerify } from "jose";
import { Kysely } from "kysely";
import { App, HttpError, env, job, runInNewContext, session } from "txhost";
import { drizzle } from "txhost/drizzle";
import { TxhostDialect } from "txhost/kysely";
import { z } from "zod";

import { REFUSED, SAME, outcome } from "./apis.js";
import { QUERIES, items, tagged } from "./queries.js";

const ORIGIN = env("MOCK_ORIGIN");
const builders = await Promise.resolve({
  drizzle: drizzle(),
  kysely: new Kysely({ dialect: new TxhostDialect() }),
});
const add = (id) => builders.drizzle.insert(items).values({ id });
const app = new Hono();
let served = 0;

app.use(async (c, next) => {
  served++;
  await next();
});
app.get("/served", (c) => c.json(served));
app.get("/same/:name", async (c) => c.json(await outcome(SAME[c.req.param("name")], ORIGIN)));
app.get("/refused/:name", async (c) =>
  c.json(await (async () => REFUSED[c.req.param("name")](ORIGIN))().catch(String)),
);
app.post("/queries/:name", async (c) =>
  c.json(tagged(await QUERIES[c.req.param("name")](builders))),
);

const refuse = () => Promise.reject(new HttpError(418, "the request is undone"));
const WRITES = {
  plain: () => {},
  duplicate: () => add(1),
  "kysely-duplicate": () => builders.kysely.insertInto("items").values({ id: 1 }).execute(),
  "no-row": () => session.execute("select 1 where false").one(),
  "loose-duplicate": () => void add(1).then(() => {}),
  "loose-await": () => void (async () => await add(1))(),
  "loose-return": () => void (async () => add(1).execute())(),
  "loose-write": () => void add(2).then(() => add(3)),
  "thrown-in-timer": () => new Promise((resolve) => setTimeout(() => resolve() || JSON.parse("{"))),
  "left-open": () => builders.kysely.startTransaction().execute(),
  "new-context": () =>
    runInNewContext(async () => {
      await add(2);
      await Promise.all([add(3), (async () => add(4))()]);
    }).then(refuse),
  "builder-in-context": () => runInNewContext(() => add(2)).then(refuse),
  "stream-in-context": () =>
    runInNewContext(() =>
      ReadableStream.from([2]).pipeTo(new WritableStream({ write: (id) => add(id) })),
    ).then(refuse),
  "undone-siblings": async () => {
    const sibling = async (db) => {
      for (const id of [2, 3, 4]) await db.insert(items).values({ id });
    };
    let left;
    await builders.drizzle
      .transaction((db) => Promise.all([(left = sibling(db)), refuse()]))
      .catch(() => {});
    await left.catch(() => {});
  },
  "unread-fetch": async () => void (await fetch(`${ORIGIN}/trickle`)).text().then(() => add(2)),
  "thrown-in-listener": () => {
    const target = new EventTarget();
    target.addEventListener("a", () => JSON.parse("{"));
    target.dispatchEvent(new Event("a"));
  },
  "same-isolation": () =>
    builders.drizzle.transaction(() => add(2), { isolationLevel: "read committed" }),
  "from-async": () => Array.fromAsync([2, 1, 3], add).catch(() => session.rollback()),
  "wait-until": (c) =>
    c.executionCtx.waitUntil(new Promise((resolve) => setTimeout(resolve, 5)).then(() => add(2))),
  "failed-wait-until": (c) => c.executionCtx.waitUntil(add(1)),
  "job-in-transaction": () =>
    builders.kysely
      .transaction()
      .execute(async () => session.enqueue("add", await Promise.resolve(5))),
};
app.post("/writes/:how", async (c) => {
  await add(1);
  await WRITES[c.req.param("how")](c);
  return c.body(null, 204);
});
job("add", ({ payload }) => add(payload));

app.get("/events", (c) =>
  streamSSE(c, async (stream) => {
    for (const id of [1, 2]) {
      await add(id);
      await stream.writeSSE({ data: `${id}` });
      await stream.sleep(1);
    }
  }),
);

app.get("/failed-stream", (c) =>
  stream(c, async (body) => {
    await body.sleep(5);
    await add(1);
    await refuse();
  }),
);

app.post("/upload", async (c) => {
  const { file } = await c.req.parseBody();
  return c.json([file.name, await file.text(), c.env.MOCK_ORIGIN === ORIGIN]);
});

app.post("/token", async (c) => {
  const { name } = z.object({ name: z.string().trim() }).parse(await c.req.json());
  const key = crypto.getRandomValues(new Uint8Array(32));
  const token = await new SignJWT({ name }).setProtectedHeader({ alg: "HS256" }).sign(key);
  return c.json((await jwtVerify(token, key)).payload);
});

app.mount("/own", new App().get("/{name}", ({ params }) => params).fetch);

export default app;
