// Runs componentize-js, which starts the engine, runs a module and saves its memory.

/** @import { Library } from "../src/patching.js" */
/** @import { Bundle } from "./bundle.mjs" */
/** @import { Tools } from "./tools.mjs" */

import fs from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";

import { expect } from "../src/patching.js";
import { SDK, buildOnce, inScratchFolder, libraryOf } from "./tools.mjs";

const COMPONENTIZE = "@bytecodealliance/componentize-js";
// The engine is built against this release of WASI, and componentize-js links no other.
const WASI = "0.2.10";
const WORLD = `package txhost:db@0.1.0;

world javascript {
    include imports;
    include requests;
    include jobs;
    export preload;
    import wasi:cli/environment@${WASI};
    import wasi:cli/exit@${WASI};
    import wasi:filesystem/preopens@${WASI};
}
`;

/**
 * The engine with no app. Every project on this machine shares it.
 * @param {Tools} tools
 */
export async function emptySnapshot(tools) {
  const file = path.join(tools.folder, `engine-${tools.version}.wasm`);
  await buildOnce(file, "", () => componentize("", tools));
  return file;
}

/**
 * The engine with the app loaded, unless loading it needs the host.
 * @param {Bundle} app
 * @param {Tools} tools
 */
export async function snapshotOf(app, tools) {
  try {
    return await componentize(`await load(${JSON.stringify(app.code)});`, tools);
  } catch (error) {
    const report = error instanceof Error ? error.message : String(error);
    const [, hostCall] = /unknown imported function: (.*)/.exec(report) ?? [];
    // The clock has no start yet, and the engine aborts.
    if (hostCall || report.includes("bad_optional_access")) {
      console.error(
        `the app calls ${hostCall ?? "the clock"} as it loads, so the host loads it`,
      );
      return undefined;
    }
    console.error(report.replace(/app\.bundle\.js:(\d+):\d+/g, (_, line) => app.places[line - 1]));
    throw new Error("the app could not be loaded", { cause: error });
  }
}

/**
 * @param {string} lastLines go after the loader
 * @param {Tools} tools
 * @returns {Promise<Uint8Array>}
 */
async function componentize(lastLines, tools) {
  console.error("taking a snapshot of the engine");
  const library = libraryOf(COMPONENTIZE, tools.folder);
  const importFile = (/** @type {string} */ name) => {
    const file = path.join(tools.packages, COMPONENTIZE, name);
    expect(library, name, fs.existsSync(file));
    return import(pathToFileURL(file).href);
  };
  const { splicer } = await importFile("lib/spidermonkey-embedding-splicer.js");
  const { componentize } = await importFile("src/componentize.js");
  const splice = expect(library, "splicer.spliceBindings", splicer?.spliceBindings);
  let isMended = false;
  splicer.spliceBindings = (/** @type {unknown[]} */ ...given) => {
    const spliced = splice(...given);
    isMended = true;
    const bindings = expect(library, "jsBindings", spliced.jsBindings);
    return { ...spliced, jsBindings: mend(bindings, library) };
  };
  return inScratchFolder(async (scratch) => {
    const [witPath, sourcePath] = [path.join(scratch, "wit"), path.join(scratch, "loader.js")];
    copyWit(path.join(SDK, "wit"), witPath);
    fs.writeFileSync(path.join(witPath, "javascript.wit"), WORLD);
    fs.writeFileSync(sourcePath, fs.readFileSync(path.join(SDK, "build/loader.js")) + lastLines);
    const options = {
      sourcePath,
      witPath,
      worldName: "javascript",
      disableFeatures: ["fetch-event"],
    };
    const { component } = await componentize(options);
    expect(library, "call of splicer.spliceBindings", isMended);
    return component;
  }).finally(() => (splicer.spliceBindings = splice));
}

/**
 * The generated bindings never free a call's arguments, drop a U+FEFF from the start of a text,
 * measure each string one character at a time, and tell the collector of each handle and each use.
 * @param {string} bindings
 * @param {Library} library
 */
export function mend(bindings, library) {
  /** @type {(text: string, pattern: RegExp) => number} */
  const find = (text, pattern) => {
    const index = text.search(pattern);
    expect(library, `${pattern} in its bindings`, index >= 0);
    return index;
  };
  /** @type {(text: string, pattern: RegExp, replacement: string) => string} */
  const replace = (text, pattern, replacement) => {
    find(text, pattern);
    return text.replace(pattern, replacement);
  };
  // The code that goes in uses these.
  for (const name of [/\bTEXT_ENCODER_UTF8\b/, /\$dealloc\b/]) find(bindings, name);
  let text = replace(
    bindings,
    /new TextDecoder\(\)/,
    'new TextDecoder("utf-8", { ignoreBOM: true })',
  );
  text = replace(text, /^ *_debugLog\([^]*?\);$/gm, "");
  // The SDK drops its handles itself, and the collector would forget each at its first use anyway.
  text = replace(text, /^ *finalizationRegistry_[\w$]+\.(un)?register\(.*\);$/gm, "");
  text = replace(
    text,
    /\/\/ Compute the exact allocation[^]*?return res;/,
    `
    const bytes = TEXT_ENCODER_UTF8.encode(s), len = bytes.length, ptr = realloc(0, 0, 1, len);
    new Uint8Array(memory.buffer, ptr, len).set(bytes);
    return { ptr, len };`,
  );
  const [start, end] = [find(text, /\nfunction import_/), find(text, /\nasync function export_/)];
  let imports = replace(text.slice(start, end), /\$realloc\b/g, "$$lend");
  imports = replace(imports, /^ *(ret = )?\$import_.*;$/gm, "$& $$takeBack();");
  return `${text.slice(0, start)}
    const $lent = [];
    function $lend(old, oldSize, alignment, size) {
      if (size === 0) return alignment;
      $lent.push($realloc(old, oldSize, alignment, size));
      return $lent[$lent.length - 1];
    }
    function $takeBack() {
      while ($lent.length) $dealloc($lent.pop());
    }
    ${imports}${text.slice(end)}`;
}

/**
 * @param {string} from
 * @param {string} to
 */
function copyWit(from, to) {
  fs.mkdirSync(to);
  for (const name of fs.readdirSync(from)) {
    const [source, target] = [path.join(from, name), path.join(to, name)];
    if (fs.statSync(source).isDirectory()) {
      copyWit(source, target);
    } else if (name.endsWith(".wit")) {
      const text = fs.readFileSync(source, "utf8");
      fs.writeFileSync(target, text.replace(/\b0\.2\.[1-9]\d\b/g, WASI));
    }
  }
}
