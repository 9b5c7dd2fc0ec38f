// The component's one module. It runs the app's script, at build time or when the host asks.

import * as db from "txhost:db/db-session@0.1.0";
import * as keys from "txhost:db/key-derivation@0.1.0";
import * as body from "txhost:db/request-body@0.1.0";
import * as environment from "wasi:cli/environment@0.2.10";
import { exit } from "wasi:cli/exit@0.2.10";
import { getDirectories } from "wasi:filesystem/preopens@0.2.10";

// Instances may share a key. Fewer random bytes are a prefix for ids, and more are a pool of them.
const [MIN_KEY_BYTES, MAX_KEY_BYTES] = [16, 255];

const printError = console.error;
/** @type {any} */
let app;
/** @type {string[] | undefined} */
let places;

/** @param {string} name */
function readFile(name) {
  const [[root]] = getDirectories();
  const file = root.openAt({}, name, {}, { read: true });
  const decoder = new TextDecoder();
  let [text, offset] = ["", 0n];
  for (let isAtEnd = false; !isAtEnd;) {
    const [piece, hasEnded] = file.read(1n << 20n, offset);
    text += decoder.decode(piece, { stream: true });
    [offset, isAtEnd] = [offset + BigInt(piece.length), hasEnded || !piece.length];
  }
  for (const handle of [file, root]) handle[Symbol.dispose]();
  return text;
}

/**
 * A stack's frames, by the project's own files and lines.
 * @param {string} stack
 */
function frames(stack) {
  return stack.split("\n").flatMap((frame) => {
    const [, name, line] = /(.*)@app\.bundle\.js:(\d+)/.exec(frame) ?? [];
    const place = line && (places ??= readFile("lines").split("\n"))[Number(line) - 1];
    if (!place || /^(sdk\/|entry:|host:)/.test(place)) return [];
    const shown = name.replace(/.*\*|[</]+$/g, "");
    return [shown ? `    at ${shown} (${place})` : `    at ${place}`];
  });
}

/** @param {string} code */
async function load(code) {
  await (0, eval)(code)({
    imports: {
      "txhost:db/db-session@0.1.0": { ...db },
      "txhost:db/key-derivation@0.1.0": { ...keys },
      "txhost:db/request-body@0.1.0": { ...body },
      "txhost:stack": { frames },
      "wasi:cli/environment@0.2.10": { ...environment },
    },
    serve: (/** @type {unknown} */ exported) => (app = exported),
  });
  return app;
}

/** @param {string} name */
function forward(name) {
  return (/** @type {unknown[]} */ ...given) =>
    app ? app[name](...given) : load(readFile("app.js")).then(() => app[name](...given), fail);
}

/** @param {any} error */
function fail(error) {
  // The host repeats the last line as the cause.
  const cause = `${error}`.replace(/\s*\n\s*/g, " ");
  printError([...frames(error?.stack ?? "").reverse(), cause].join("\n"));
  exit({ tag: "err" });
}

async function loadForImage() {
  const draw = crypto.getRandomValues;
  let val = "";
  crypto.getRandomValues = (array) => {
    const bytes = array?.byteLength ?? 0;
    if (bytes > MAX_KEY_BYTES) {
      val ||= "it fills a pool of random bytes as it loads, which instances must not share";
    } else if (bytes && bytes < MIN_KEY_BYTES) {
      val ||= `it draws ${bytes} random bytes as it loads, which may be part of each id it makes`;
    }
    return /** @type {any} */ (draw).call(crypto, array);
  };
  if (!app) await load(readFile("app.js")).catch(fail);
  return val ? { tag: "err", val } : { tag: "ok" };
}

export const preload = { load: loadForImage };
export const requestHandler = { handle: forward("handle"), nextPart: forward("nextPart") };
export const jobHandler = { names: forward("names"), run: forward("run") };
