// Makes one script of the app, its packages and the SDK.

/** @import { Tools } from "./tools.mjs" */

import fs from "node:fs";
import { SourceMap, isBuiltin } from "node:module";
import path from "node:path";
import { runInNewContext } from "node:vm";

import { expect } from "../src/patching.js";
import { rememberAnswers } from "./drizzle-entity.mjs";
import { SDK, findPackage, libraryOf, npm } from "./tools.mjs";

/** @typedef {Awaited<ReturnType<typeof bundle>>} Bundle */

const ENTRIES = ["app.ts", "app.js", "src/app.ts", "src/index.ts"];
const NAMING = /var __name = \(target, value\) =>/;
const LISTED_SQL =
  /\btxhostListedSql\(\s*("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`(?:[^`\\$]|\\.|\$(?!\{))*`)\s*\)/gs;

export function installPackages() {
  if (!fs.existsSync("package.json")) return;
  const { dependencies = {} } = JSON.parse(fs.readFileSync("package.json", "utf8"));
  if (Object.keys(dependencies).every((name) => findPackage(name))) return;
  console.error("installing packages");
  npm(["install"], process.cwd());
}

/**
 * The script is an expression: an async function that takes the host, and calls its `serve`.
 * @param {Tools} tools
 */
export async function bundle(tools) {
  const entry = ENTRIES.find((name) => fs.existsSync(name));
  if (!entry) throw new Error(`${process.cwd()} has none of ${ENTRIES.join(", ")}`);
  // esbuild has printed each error with its file and line.
  const fail = () => Promise.reject(new Error(`${entry} could not be built`));
  const { outputFiles, metafile } = await tools.esbuild.build(options(entry, tools)).catch(fail);
  checkHono(metafile.inputs);
  // Without the engine's own `await`, the SDK sees every step of a task.
  const { code, map } = await tools.esbuild
    .transform(nameOnlyClasses(outputFiles[0].text, tools), {
      supported: { "async-await": false, "regexp-unicode-property-escapes": false },
      sourcemap: "external",
      sourcesContent: false,
      logLevel: "error",
    })
    .catch(fail);
  const places = placesIn(code, new SourceMap(JSON.parse(map)));
  return {
    code: `${code}//# sourceURL=app.bundle.js\n`,
    places,
    lines: Buffer.from(places.join("\n")),
    statements: statements(code, places),
  };
}

/**
 * Classes keep their names. Naming each arrow function too, as it is made, would slow every request.
 * @param {string} code
 * @param {Tools} tools
 */
export function nameOnlyClasses(code, tools) {
  expect(libraryOf("esbuild", tools.folder), "__name helper", NAMING.test(code));
  return code.replace(NAMING, "$& !target.prototype ? target : ");
}

/**
 * A `DbError` has its own status in a Hono app only because Hono calls an error's `getResponse`.
 * @param {Record<string, { imports: { original?: string }[] }>} inputs the bundled files
 */
function checkHono(inputs) {
  const imports = Object.values(inputs).flatMap((input) => input.imports);
  if (!imports.some(({ original }) => original === "hono")) return;
  const files = Object.keys(inputs).filter((file) => file.includes("node_modules/hono/"));
  const callsIt = (/** @type {string} */ file) =>
    fs.readFileSync(file, "utf8").includes(".getResponse(");
  // A linked copy of Hono has its files under another name.
  if (files.length) expect(libraryOf("hono"), "call of getResponse", files.some(callsIt));
}

/**
 * @param {string} entry
 * @param {Tools} tools
 */
function options(entry, tools) {
  const own = (/** @type {string} */ name) => path.join(SDK, name);
  const contents = `
    import ${JSON.stringify(own("src/web/install.js"))};
    import { exportsFor } from ${JSON.stringify(own("src/runtime/exports.js"))};
    import app from "./${entry}";
    txhostHost.serve(await exportsFor(app));`;
  return {
    stdin: { contents, resolveDir: process.cwd(), sourcefile: "entry" },
    outfile: "app.bundle.js",
    write: false,
    bundle: true,
    metafile: true,
    format: "esm",
    banner: { js: '(async function (txhostHost) { "use strict";' },
    footer: { js: "});" },
    define: { "import.meta": "{}", "process.env.NODE_ENV": '"production"' },
    keepNames: true,
    alias: {
      txhost: own("index.js"),
      "txhost/drizzle": own("drizzle.js"),
      "txhost/kysely": own("kysely.js"),
      pg: own("src/pg/index.js"),
      "postgres-bytea": own("src/pg/bytea.cjs"),
    },
    nodePaths: [path.resolve("node_modules"), tools.packages],
    plugins: [{ name: "host", setup: resolveHostImports }],
    sourcemap: "inline",
    sourcesContent: false,
    logLevel: "warning",
  };
}

/** @param {any} build */
function resolveHostImports(build) {
  /** @typedef {{ path: string }} Module */
  build.onResolve({ filter: /^(txhost|wasi):/ }, (/** @type {Module} */ { path }) => ({
    path,
    namespace: "host",
  }));
  const streaming = path.join(SDK, "src/hono-streaming.js");
  build.onResolve(
    { filter: /^hono\/streaming$/ },
    (/** @type {{ importer: string }} */ { importer }) =>
      !importer || importer === streaming ? undefined : { path: streaming },
  );
  // The SDK must patch the app's copy of a library, also where a linked SDK has another near it.
  build.onResolve(
    { filter: /^(drizzle-orm|hono|kysely)(\/|$)/ },
    (/** @type {Module & { importer: string, kind: string }} */ { path, importer, kind }) =>
      importer.startsWith(`${SDK}/`)
        ? build.resolve(path, { kind, resolveDir: process.cwd() })
        : undefined,
  );
  build.onLoad({ filter: /\/drizzle-orm\/entity\.js$/ }, (/** @type {Module} */ { path }) => ({
    contents: rememberAnswers(fs.readFileSync(path, "utf8")),
  }));
  build.onLoad(
    { filter: /^txhost:package\//, namespace: "host" },
    (/** @type {Module} */ { path }) => ({
      contents: JSON.stringify(libraryOf(path.replace("txhost:package/", ""))),
      loader: "json",
    }),
  );
  build.onLoad({ filter: /./, namespace: "host" }, (/** @type {Module} */ { path }) => ({
    contents: `module.exports = txhostHost.imports[${JSON.stringify(path)}];`,
  }));
  build.onResolve(
    { filter: /^node:/ },
    (/** @type {Module & { kind: string }} */ { path, kind }) => {
      if (kind !== "import-statement" || !isBuiltin(path)) return undefined;
      return { errors: [{ text: `a guest has the web's APIs, and not Node's ${path}` }] };
    },
  );
}

/**
 * For each line of the script, the file and the line that it came from.
 * @param {string} code
 * @param {SourceMap} map
 */
function placesIn(code, map) {
  const sdk = `${path.relative(".", SDK)}/`;
  return code.split("\n").map((text, line) => {
    const entry = map.findEntry(line, text.length - text.trimStart().length);
    if (!("originalSource" in entry)) return "";
    const { originalSource: file, originalLine, generatedLine } = entry;
    // The further lines of a template have no entry of their own.
    const place = `${file}:${originalLine + 1 + line - generatedLine}`;
    return file.startsWith(sdk)
      ? `sdk/${place.slice(sdk.length)}`
      : place.replace(/.*\/node_modules/, "node_modules");
  });
}

/**
 * Each `sql("…")`, as its file, line, line breaks and text, each ended by a NUL.
 * @param {string} code
 * @param {string[]} places
 */
function statements(code, places) {
  let [listed, line, counted] = ["", 0, 0];
  for (const { 0: call, 1: literal, index } of code.matchAll(LISTED_SQL)) {
    const start = index + call.indexOf(literal);
    line += code.slice(counted, start).split("\n").length - 1;
    counted = start;
    const text = runInNewContext(literal);
    const breaks = [...literal.matchAll(/\n/g)].map(
      (end) => [...runInNewContext(`${literal.slice(0, end.index + 1)}\``)].length,
    );
    const [, file, number] = /(.*):(\d+)/.exec(places[line]) ?? [];
    if (file && !text.includes("\0"))
      listed += [file, number, breaks.join(" "), text, ""].join("\0");
  }
  for (const { index } of code.matchAll(/\btxhostListedSql\(\s*`[^`]*\$\{/g)) {
    const place = places[code.slice(0, index).split("\n").length - 1];
    console.error(`warning: ${place}: sql() checks only a plain string; pass values as parameters`);
  }
  return listed;
}
