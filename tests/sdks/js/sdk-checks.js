// The checks that the tests in tests/integration/sdks/interpreted call by name.

/** @import { App } from "./sdk/index.js" */

import { DbError, HttpError, Interval, Json, Raw, Timestamp } from "./sdk/index.js";
import { database, env, json, runInNewContext, session } from "./sdk/index.js";

const UUID = "80112233-4455-6677-0099-aabbccddeeff";

/**
 * A type, a value that must come back as it went, and how PostgreSQL prints it.
 * @type {[string, unknown, string | null][]}
 */
const VALUES = [
  ["int4", null, null],
  ["bool", true, "true"],
  ["int4", -1, "-1"],
  ["int4", -(2 ** 31), "-2147483648"],
  ["int8", 2 ** 31, "2147483648"],
  ["int8", -(2 ** 31) - 1, "-2147483649"],
  ["int8", 2 ** 32, "4294967296"],
  ["int8", Number.MAX_SAFE_INTEGER, "9007199254740991"],
  ["int8", 2n ** 53n + 1n, "9007199254740993"],
  ["int8", -(2n ** 63n), "-9223372036854775808"],
  ["float4", 1.5, "1.5"],
  ["float8", NaN, "NaN"],
  ["float8", -0, "-0"],
  ["float8", 0.1, "0.1"],
  ["float8", 1e300, "1e+300"],
  ["numeric", "0.1000000000000000000000010", "0.1000000000000000000000010"],
  ["text", "\ufeffé😀", "\ufeffé😀"],
  ["text", "", ""],
  ["bytea", Uint8Array.of(0, 255), "\\x00ff"],
  ["uuid", UUID, UUID],
  ["jsonb", { a: [2n ** 53n + 1n, 0.5, null] }, '{"a": [9007199254740993, 0.5, null]}'],
  ["date", "1999-12-31", "1999-12-31"],
  ["date", "infinity", "infinity"],
  ["date", "-infinity", "-infinity"],
  ["time", "01:02:03", "01:02:03"],
  ["time", "23:59:59.000001", "23:59:59.000001"],
  ["time", "24:00:00", "24:00:00"],
  ["timestamp", "1969-01-02T03:04:05.000006", "1969-01-02 03:04:05.000006"],
  ["timestamp", "1969-01-02T03:04:05", "1969-01-02 03:04:05"],
  ["timestamp", "2030-01-02T03:04:05.500000", "2030-01-02 03:04:05.5"],
  ["timestamptz", new Timestamp(-1, 6), "1969-12-31 23:59:59.999006+00"],
  ["timestamptz", "-infinity", "-infinity"],
  ["interval", new Interval({ months: 1, microseconds: 3 }), "1 mon 00:00:00.000003"],
  ["int4[]", [[1, null, 3]], "{{1,NULL,3}}"],
  ["date[]", [["1999-12-31"], [null]], "{{1999-12-31},{NULL}}"],
  ["text[]", [], "{}"],
  ["macaddr", new Raw(Uint8Array.of(0, 1, 2, 3, 4, 5)), "00:01:02:03:04:05"],
];

/** @type {Record<string, (body: any) => unknown>} */
const CHECKS = {
  /** The values that changed on their way. */
  values() {
    session.configure({ settings: { timezone: "UTC" } });
    const changed = VALUES.flatMap(([type, value, text]) => {
      const read = session.execute(`select $1::${type}`, [value]).scalar();
      const rows = session.execute(`select $1::${type}, $1::${type}::text`, [read]).tuples();
      return show(rows) === show([[value, text]]) ? [] : [`${type}: ${show(rows)}`];
    });
    return [...changed, ...wrongRows()];
  },

  echo: (body) => session.execute("select $1::jsonb", [new Json(body)]).scalarOne(),

  /** The statement's one cell, or the reason for its error. */
  bind({ sql, params }) {
    let cell;
    return reason(() => (cell = session.execute(sql, params).scalarOne())) ?? cell;
  },

  messages() {
    session.execute("insert into fees values (1)");
    const notices = session.takeNotices().map((n) => [n.severity, n.sqlstate, n.message, n.hint]);
    const again = session.takeNotices().length;
    const error = caught(() => session.execute("insert into fees values (0)"));
    const fields = [error?.schema, error?.dataType, error?.severity, Number.isInteger(error?.line)];
    session.rollback();
    return { notices, again, context: error?.context, fields };
  },

  uncaught: (sql) => session.execute(sql).scalar(),

  results() {
    const series = "select generate_series(1, $1) n";
    const [none, one, two] = [0, 1, 2].map((count) => session.execute(series, [count]));
    return {
      rows: [two.all(), one.one(), none.oneOrNone(), two.first()],
      scalars: [two.scalars(), two.scalar(), one.scalarOne(), none.scalarOneOrNone()],
      affected: session.executeMany("insert into t values ($1)", [[1], [2]]).rowsAffected,
      errors: [
        reason(() => none.one()),
        reason(() => two.oneOrNone()),
        reason(() => session.execute("select 1 a, 2 a").one()),
        reason(() => session.execute("select '20000-01-01'::date").scalar()),
        reason(() => session.execute("select $1::int8", [2 ** 53])),
        reason(() => session.execute("select $1::text", ["\ud800"])),
        reason(() => session.execute("commit")),
        reason(() => database("other").execute("select 1")),
      ],
    };
  },

  async atomic({ mode, fail }) {
    insert(1);
    const work = async () => {
      await new Promise((resolve) => setTimeout(resolve, 1));
      insert(2);
      if (fail) throw new RangeError();
    };
    try {
      await session.atomic(work, { mode });
    } catch (error) {
      if (!(error instanceof RangeError || error instanceof DbError)) throw error;
    }
    insert(3);
    return new Response(null, { status: 418 });
  },

  savepoints: () =>
    session.savepoint(() => {
      insert(1);
      const error = caught(() => session.savepoint(() => [2, 1].forEach(insert)));
      insert(3);
      return [error?.kind, error?.sqlstate, error?.constraint, error?.table];
    }),

  endings() {
    insert(1);
    session.commit();
    insert(2);
    session.rollback();
    insert(3);
    session.close();
    insert(4);
    return new Response(null, { status: 418 });
  },

  queue() {
    session.queue("insert into t values ($1)", [1]);
    session.queue("insert into t values ($1)", [undefined]);
    const failure = reason(() => session.flush());
    session.rollback();
    session.queue("insert into t values ($1)", [2]);
    return [failure, session.inTransaction];
  },

  options() {
    session.configure({ isolation: "repeatable-read", readOnly: true, statementTimeout: 7000 });
    const names = ["transaction_isolation", "transaction_read_only", "statement_timeout"];
    return [
      ...session.execute("select current_setting(unnest($1::text[]))", [names]).scalars(),
      reason(() => session.configure({ readOnly: false })),
      database("main", { replica: true }).execute("show transaction_read_only").scalar(),
    ];
  },

  failure(how) {
    insert(1);
    if (how === "exception") throw new Error("a secret cause");
    if (how === "duplicate") insert(1);
    if (how === "no-row") session.execute("select 1 where false").one();
    if (how === "ignored") caught(() => insert(1));
    if (how === "bad-header") return new Response(null, { headers: { name: "\x01" } });
  },

  enqueue({ id, delay, status }) {
    session.enqueue("sdk-check", { id }, delay);
    return new Response(null, { status });
  },

  keys() {
    for (const uniqueKey of "aab") {
      session.enqueue("sdk-check", null, { delay: 3_600_000, uniqueKey, serialKey: "line" });
    }
    return [..."bb"].map((key) => session.discardJob("sdk-check", key));
  },

  count: () => ++counted,

  instance() {
    console.log("printed by the guest");
    return [Math.random(), crypto.randomUUID(), env("GREETING"), Math.random()];
  },

  /** PostgreSQL's text for a value that has been read and bound again. */
  "read-back"({ type, text }) {
    const value = session.execute(`select $1::${type}`, [text]).scalarOne();
    return session.execute(`select $1::${type}::text`, [value]).scalarOne();
  },

  "large-parameters"() {
    const params = [new Uint8Array(2 ** 20).fill(255), "x".repeat(2 ** 20)];
    const sql = "select length($1::bytea) + get_byte($1, 255) + length($2::text)";
    const lengths = Array.from({ length: 150 }, () => session.execute(sql, params).scalarOne());
    return lengths.reduce((sum, length) => sum + length);
  },

  async bulk() {
    async function* chunks() {
      yield* ["1\n2", new TextEncoder().encode("\n3\n")];
    }
    const copied = await session.copyIn("copy t from stdin", chunks());
    caught(() => session.savepoint(() => session.copyIn("copy t from stdin", "4\nx\n")));
    const rows = session.stream("select id from t order by id", [], { batchSize: 2 });
    const seen = Array.from(rows, ({ id }) => session.execute("select $1::int * 2", [id]).scalar());
    const batches = session.stream("select generate_series(1, 4)", [], { batchSize: 2 }).batches();
    const sizes = Array.from(batches, (batch) => batch.length);
    const ended = session.stream("select 1");
    session.commit();
    return [copied, seen, sizes, reason(() => [...ended])];
  },

  async "other-connections"() {
    insert(1);
    await Promise.allSettled([
      runInNewContext(() => insertLater(2, 2)),
      runInNewContext(() => insertLater(3, 1).then(() => Promise.reject(new RangeError()))),
    ]);
    session.detached((other) => {
      other.execute("insert into t values (4)");
      other.commit();
      other.execute("insert into t values (5)");
    });
    const kept = session.detachedAtomic(
      (other) => other.execute("insert into t values (6)") && other,
    );
    return json(
      reason(() => kept.execute("select 1")),
      { status: 418 },
    );
  },

  async tasks(how) {
    insert(1);
    if (how === "awaited") await Promise.all([insertLater(2, 2), insertLater(3, 0)]);
    if (how === "pending") insertLater(2, 60_000);
    if (how === "failed") {
      [2, 3].forEach(async (id) => {
        insert(id);
        if (id === 3) throw new HttpError(409, "nobody awaits this");
      });
    }
    if (how === "beside-block") {
      const undone = session.savepoint(() => insertLater(2, 10).then(() => insert(2)));
      await Promise.all([undone.catch(() => {}), insertLater(3, 1)]);
    }
  },

  stream({ parts, fail }) {
    /** @param {ReadableStreamDefaultController} controller */
    const pull = (controller) => {
      if (parts-- > 0) return controller.enqueue(new Uint8Array(2 ** 16).fill(120));
      insert(1);
      if (fail) throw new Error("the stream fails");
      controller.close();
    };
    return new Response(new ReadableStream({ pull }, { highWaterMark: 0 }));
  },

  async password() {
    const [password, salt] = ["password", "salt"].map((text) => new TextEncoder().encode(text));
    const key = await crypto.subtle.importKey("raw", password, "PBKDF2", false, ["deriveBits"]);
    const how = { name: "PBKDF2", hash: "SHA-1", salt, iterations: 4096 };
    const bytes = new Uint8Array(await crypto.subtle.deriveBits(how, key, 160));
    return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
  },
};

let counted = 0;

/** The results that are not as they should be. */
function wrongRows() {
  const names = session.execute(`select '{"a": 1}'::json "__proto__", 2 "constructor", 3 "é ""x"`);
  const late = session.execute("values (1, '2000-01-01'::date), (2, '20000-01-01')");
  const shared = session.execute(`select '{"a": 1}'::json j, '\\x01'::bytea b`);
  [shared.one().j.a, shared.one().b[0]] = [2, 2];
  const pairs = [
    [
      Object.entries(names.one()),
      [
        ["__proto__", { a: 1 }],
        ["constructor", 2],
        ['é "x', 3],
      ],
    ],
    [Object.getPrototypeOf(names.one()) === Object.prototype, true],
    [session.execute("select 1 a, null a").tuples(), [[1, null]]],
    [session.execute("select from generate_series(1, 2)").all(), [{}, {}]],
    [reason(() => session.execute("select").scalars()), "no-column"],
    // Only a cell that is asked for can fail.
    [
      [late.first(), late.scalars()],
      [{ column1: 1, column2: "2000-01-01" }, [1, 2]],
    ],
    [caught(() => late.all())?.column, "column2"],
    [shared.one(), { j: { a: 1 }, b: Uint8Array.of(1) }],
  ];
  return pairs.filter(([seen, right]) => show(seen) !== show(right)).map(([seen]) => show(seen));
}

/** @param {App} app */
export function addChecks(app) {
  app.post("/checks/{name}", (request) => {
    return CHECKS[request.params.name](request.body.length ? request.json() : null);
  });

  app.get("/checks/request/{name}", ({ params, query, headers }) => {
    const seen = [params.name, query.get("q"), headers.get("x-name"), headers.get("host")];
    const response = json(seen, { headers: { "set-cookie": "a=1" } });
    response.headers.append("set-cookie", "b=2");
    return response;
  });

  app.get("/checks/bodiless/{status:int}", ({ params }) => {
    return new Response(null, { status: params.status, headers: { "content-length": "5" } });
  });

  app.job("sdk-check", async ({ payload, attempt }) => {
    insert(payload.id + attempt);
    if (attempt === 1) throw new Error("the first attempt fails");
  });
}

/** @param {number} id */
function insert(id) {
  session.execute("insert into t values ($1)", [id]);
}

/**
 * @param {number} id
 * @param {number} delay
 */
async function insertLater(id, delay) {
  await new Promise((resolve) => setTimeout(resolve, delay));
  insert(id);
}

/** @param {() => unknown} work */
function caught(work) {
  try {
    work();
  } catch (error) {
    if (error instanceof DbError) return error;
    throw error;
  }
}

/** @param {() => unknown} work */
function reason(work) {
  return caught(work)?.reason;
}

/** @param {unknown} value */
function show(value) {
  return JSON.stringify(value, (_, part) => {
    if (typeof part === "bigint") return `${part}n`;
    return Number.isNaN(part) || Object.is(part, -0) ? `the number ${1 / part}` : part;
  });
}
