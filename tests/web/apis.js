// Uses of the web's APIs. Each must give in a guest what it gives in Node.

const bytes = (text) => new TextEncoder().encode(text);
const text = (stream) => new Response(stream).text();
const part = (head, body) => `--b\r\nContent-Disposition: form-data; ${head}\r\n\r\n${body}\r\n`;
const multipart = (body) =>
  new Response(body, {
    headers: { "content-type": 'multipart/form-data; boundary="b"' },
  }).formData();
const show = (form) =>
  Promise.all(
    [...form].map(async ([name, value]) =>
      value.text
        ? [name, value.name, value.type, [...new Uint8Array(await value.arrayBuffer())]]
        : [name, value],
    ),
  );
const password = () =>
  crypto.subtle.importKey("raw", bytes("pässword"), "PBKDF2", false, ["deriveBits", "deriveKey"]);
const pbkdf2 = { name: "PBKDF2", hash: "SHA-512", salt: bytes("salt"), iterations: 10 };

// The SDK has one of this name too.
class Block {}

export const SAME = {
  headers() {
    const headers = new Headers([
      ["B", " 1 "],
      ["a", "é"],
      ["b", 2],
      ["Set-Cookie", "x"],
      ["set-cookie", "y"],
    ]);
    return [
      [...headers],
      [...headers.keys()],
      headers.get("SET-COOKIE"),
      headers.getSetCookie(),
      headers.get("c"),
      [...new Headers(headers)],
    ];
  },
  headerForEach() {
    const [headers, seen] = [new Headers({ b: "\t1 2\r\n", Cookie: "a=1", a: "" }), []];
    for (const name of ["cookie", "set-cookie", "set-cookie", "b"]) headers.append(name, "c=3");
    headers.forEach((value, name, all) => seen.push([name, value, all === headers]));
    return seen;
  },
  badHeaderName: () => new Headers({ "a b": "1" }),
  badHeaderValue: () => new Headers({ a: "1\nb: 2" }),
  wideHeaderValue: () => new Headers({ a: "€" }),
  bodyTypes: () =>
    ["a", new URLSearchParams("a=1"), new Blob(["a"], { type: "a/b" }), bytes("a"), 5, null].map(
      (body) => new Response(body).headers.get("content-type"),
    ),
  bodies: () =>
    Promise.all(
      [
        "\ufeffé\ud800",
        bytes("abc").subarray(1),
        bytes("ab").buffer,
        new Blob(["a", bytes("b")]),
        {},
        null,
      ].map(text),
    ),
  async bodyUsed() {
    const response = new Response("a");
    const [copy, before] = [response.clone(), response.bodyUsed];
    return [
      before,
      await text(response.body),
      response.bodyUsed,
      await copy.text(),
      await copy.text().catch((error) => error.name),
    ];
  },
  async streamClone() {
    const response = new Response(ReadableStream.from([bytes("a"), bytes("b")]));
    return [await response.clone().text(), await response.text()];
  },
  async response() {
    const [json, moved] = [
      Response.json({ a: 1 }, { status: 201 }),
      Response.redirect("http://a.test/é", 308),
    ];
    return [
      json.status,
      json.ok,
      [...json.headers],
      await json.json(),
      [...moved.headers],
      moved.ok,
      new Response(null, json).status,
      Response.error().status,
    ];
  },
  badStatus: () => new Response("", { status: 99 }),
  bodyWithNoContent: () => new Response("", { status: 204 }),
  async request() {
    const first = new Request("http://A.test:80/a/../b?c#d", {
      method: "post",
      body: "x",
      headers: { a: "1" },
    });
    const second = new Request(first, { method: "PUT" });
    return [
      second.url,
      first.method,
      second.method,
      [...second.headers],
      first.bodyUsed,
      await second.clone().text(),
      second.signal.aborted,
      second.redirect,
    ];
  },
  bodyWithGet: () => new Request("http://a.test", { body: "x" }),
  relativeRequest: () => new Request("/a"),
  formWithFile: async () =>
    show(
      await multipart(
        `${part('name="a"', "é\r\n")}${part('name="f"; filename="é;%22.txt"\r\nContent-Type: a/b', "hello")}${part('name="a"', "")}--b--\r\n`,
      ),
    ),
  cutForm: () => multipart(part('name="a"', "1")),
  plainForm: async () =>
    show(
      await new Response("a=1+%C3%A9&a&b=%zz", {
        headers: { "content-type": "application/x-www-form-urlencoded" },
      }).formData(),
    ),
  noForm: () => new Response("a=1").formData(),
  async formAndBack() {
    const form = new FormData();
    form.append('a"', "1\n2");
    form.append("b", new Blob([Uint8Array.of(0, 255, 13, 10)]), "c.bin");
    return show(await new Response(form).formData());
  },
  formSet() {
    const form = new FormData();
    ["a", "b", "a"].forEach((name) => form.append(name, name));
    form.set("a", 3);
    form.set("c", null);
    return [...form];
  },
  listeners() {
    const [target, controller, seen] = [new EventTarget(), new AbortController(), []];
    const removed = () => seen.push("removed");
    target.addEventListener("a", () => seen.push("signal"), { signal: controller.signal });
    target.addEventListener("a", { handleEvent: ({ type }) => seen.push(type) }, { once: true });
    target.addEventListener("a", removed);
    target.removeEventListener("a", removed);
    target.dispatchEvent(new Event("a"));
    controller.abort();
    target.dispatchEvent(new Event("a"));
    return seen;
  },
  classNames: () => [new Block().constructor.name, Response.name],
  url() {
    const url = new URL("../a b/é?x=1 2&y=%zz#h", "https://Bücher.example:443/x/y/");
    url.searchParams.append("z", "a+b");
    return [
      url.href,
      url.origin,
      URL.canParse("a"),
      URL.canParse("a", url.href),
      [...new URLSearchParams("a=1&a=2&b=%ff")],
    ];
  },
  decoding: () => [
    new TextDecoder("utf-16le").decode(Uint8Array.of(65, 0)),
    new TextDecoder().decode(Uint8Array.of(255)),
    [...bytes("\ud800")],
  ],
  strictDecoding: () => new TextDecoder("utf-8", { fatal: true }).decode(Uint8Array.of(255)),
  async textStreams() {
    const [halves, seen] = [
      ReadableStream.from(["é\ud83d", "\ude00"]).pipeThrough(new TextEncoderStream()),
      [],
    ];
    for await (const piece of halves.pipeThrough(new TextDecoderStream())) seen.push(piece);
    return seen;
  },
  failedStream: () =>
    text(new ReadableStream({ pull: async () => Promise.reject(new RangeError()) })),
  async writable() {
    const seen = [];
    await ReadableStream.from([1, 2]).pipeTo(
      new WritableStream({ write: async (chunk) => seen.push(chunk) }),
    );
    return seen;
  },
  async subclasses() {
    class Upper extends TransformStream {
      constructor() {
        super({ transform: (chunk, controller) => controller.enqueue(bytes(chunk.toUpperCase())) });
      }
    }
    class Later extends Promise {}
    const later = Later.resolve(1).then((value) => value + 1);
    return [
      await text(ReadableStream.from(["a"]).pipeThrough(new Upper())),
      later instanceof Later,
      await later,
      (async () => {})() instanceof Promise,
    ];
  },
  gzip: () =>
    text(
      new Blob(["hello"])
        .stream()
        .pipeThrough(new CompressionStream("gzip"))
        .pipeThrough(new DecompressionStream("gzip")),
    ),
  base64: () => [btoa("é"), atob(" YQ ")],
  badBase64: () => btoa("€"),
  clone: () =>
    Object.values(
      structuredClone({ date: new Date(0), map: new Map([[1, 2]]), error: new RangeError("a") }),
    ).map((value) => value.constructor.name),
  abort() {
    const [controller, seen] = [new AbortController(), []];
    const any = AbortSignal.any([controller.signal]);
    any.onabort = () => seen.push(any.reason.name);
    controller.abort();
    return [seen, any.aborted, AbortSignal.abort(1).reason];
  },
  throwIfAborted: () => AbortSignal.abort().throwIfAborted(),
  async order() {
    const seen = [];
    clearTimeout(setTimeout(() => seen.push("cleared")));
    queueMicrotask(() => seen.push("microtask"));
    await new Promise((resolve) => setTimeout(resolve, 1, seen.push("now")));
    return seen;
  },
  async turnsOfAsyncFunctions() {
    const seen = [];
    class Subclass extends Promise {}
    const ownThen = Object.assign(Promise.resolve(1), { then: (resolve) => resolve("own") });
    const kinds = {
      primitive: () => 1,
      nothing: () => null,
      object: () => ({ a: 1 }),
      promise: () => Promise.resolve(2),
      rejection: () => Promise.reject(3),
      thenable: () => ({ then: (resolve) => resolve(4) }),
      subclass: () => Subclass.resolve(5),
    };
    const note = (name, promise) =>
      promise.then(
        (value) => seen.push([name, value]),
        (error) => seen.push([name, "failed", error?.name ?? error]),
      );
    const itself = (async () => (await 0, itself))();
    await Promise.all([
      ...Object.entries(kinds).flatMap(([name, make]) => [
        note(`awaited ${name}`, (async () => [await make()])()),
        note(`returned ${name}`, (async () => make())()),
      ]),
      note("own then", (async () => ownThen)()),
      note("bad argument", (async ({ a }) => a)()),
      note("itself", itself),
    ]);
    return seen;
  },
  async handledLate() {
    const failed = Promise.reject(new RangeError());
    await Promise.resolve();
    return [
      await failed.catch((error) => error.name),
      await Promise.any([failed, 1]),
      await Promise.race([1, failed]),
    ];
  },
  letters: () => [
    "ß".toUpperCase(),
    "ΟΔΟΣ ΣΑΣ. Σ".toLowerCase(),
    "É".toLocaleLowerCase(),
    "a".normalize("NFKC"),
  ],
  dates: () =>
    ["2030-01-02 03:04:05.123456+02", "2030-01-02", "Wed, 02 Jan 2030 03:04:05 GMT"].map(
      (text) => new Date(text),
    ),
  derivedBits: async () => [
    ...new Uint8Array(await crypto.subtle.deriveBits(pbkdf2, await password(), 64)),
  ],
  async derivedKey() {
    const key = await crypto.subtle.deriveKey(
      pbkdf2,
      await password(),
      { name: "HMAC", hash: "SHA-256" },
      false,
      ["sign"],
    );
    return [...new Uint8Array(await crypto.subtle.sign("HMAC", key, bytes("a")))];
  },
  noIterations: async () =>
    crypto.subtle.deriveBits({ ...pbkdf2, iterations: 0 }, await password(), 64),
  async redirects(origin) {
    const calls = [302, 303, 307].map((status) =>
      fetch(`${origin}/moved/${status}`, { method: "POST", body: "é" }),
    );
    const seen = await Promise.all(
      calls.map(async (call) => [
        (await call).redirected,
        (await call).url,
        await (await call).text(),
      ]),
    );
    return [seen, (await fetch(`${origin}/moved/302`, { redirect: "manual" })).status];
  },
  refusedRedirect: (origin) => fetch(`${origin}/moved/302`, { redirect: "error" }),
  endlessRedirect: (origin) => fetch(`${origin}/loop`),
  compressed: (origin) =>
    Promise.all(
      ["gzip", "deflate"].map(async (coding) => (await fetch(`${origin}/${coding}`)).text()),
    ),
  upload: async (origin) =>
    (await (await fetch(`${origin}/echo`, { method: "PUT", body: "x".repeat(300_000) })).text())
      .length,
  timeout: (origin) => fetch(`${origin}/slow`, { signal: AbortSignal.timeout(20) }),
};

/** Each fails in a guest, with an error that holds its key. */
export const REFUSED = {
  toLocaleString: () => (1234.5).toLocaleString("de"),
  toLocaleDateString: () => new Date().toLocaleDateString("en", { timeZone: "Asia/Tokyo" }),
  toLocaleUpperCase: () => "i".toLocaleUpperCase("tr"),
  localeCompare: () => "a".localeCompare("B"),
  normalize: () => "é".normalize("NFD"),
  Intl: () => new Intl.NumberFormat(),
  property: () => /\p{L}/u.test("é"),
  ECDSA: () =>
    crypto.subtle.importKey("jwk", {}, { name: "ECDSA", namedCurve: "P-256" }, false, []),
  encrypt: () => crypto.subtle.encrypt(),
  allow_http: (origin) => fetch(origin.replace("127.0.0.1", "localhost")),
};

export async function outcome(use, origin) {
  try {
    return JSON.parse(JSON.stringify({ value: await use(origin) }));
  } catch (error) {
    return { error: error.name };
  }
}
