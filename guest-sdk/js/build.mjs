// Builds `app.js` into `.txhost/app.wasm`. Run it from the project's folder.

import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { SourceMap } from "node:module";
import path from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

const SDK = path.dirname(fileURLToPath(import.meta.url));
const STATE = path.resolve(".txhost");
const BUNDLE = "app.bundle.js";
const HOUR = 3_600_000;

// The engine is built against this release of WASI, and componentize-js links no other.
const WASI = "0.2.10";
const WORLD = `package txhost:db@0.1.0;

world javascript {
    include service;
    import wasi:cli/environment@${WASI};
}
`;

const ENTRY = `
import app from "./app.js";
import { exportsFor } from ${JSON.stringify(path.join(SDK, "src/exports.js"))};
export const { requestHandler, jobHandler } = exportsFor(app);
`;

// A module among the tools, so that Node resolves their names from there.
const TOOLS_INDEX = `
export { componentize } from "@bytecodealliance/componentize-js";
export { build } from "esbuild";
`;

async function main() {
  if (!fs.existsSync("app.js")) {
    throw new Error(`${process.cwd()} has no app.js; run this from the project's folder`);
  }
  fs.mkdirSync(STATE, { recursive: true });
  removeStaleStages();
  const stage = fs.mkdtempSync(path.join(STATE, "stage-"));
  try {
    const tools = await import(pathToFileURL(installTools(stage)).href);
    await bundle(tools, stage);
    copyWit(path.join(SDK, "wit"), path.join(stage, "wit"));
    fs.writeFileSync(path.join(stage, "wit/javascript.wit"), WORLD);
    fs.writeFileSync(path.join(stage, "app.wasm"), await componentize(tools, stage));
    for (const file of [BUNDLE, "app.wasm"]) {
      fs.renameSync(path.join(stage, file), path.join(STATE, file));
    }
  } finally {
    fs.rmSync(stage, { recursive: true, force: true });
  }
}

/** A build that was interrupted leaves its stage. A recent one may belong to a running build. */
function removeStaleStages() {
  for (const name of fs.readdirSync(STATE).filter((name) => name.startsWith("stage-"))) {
    const stage = path.join(STATE, name);
    const changed = fs.statSync(stage, { throwIfNoEntry: false })?.mtimeMs ?? 0;
    if (Date.now() - changed > HOUR) fs.rmSync(stage, { recursive: true, force: true });
  }
}

/**
 * Returns the tools' module. They are installed aside and then moved, so none is ever half there.
 * @param {string} stage
 */
function installTools(stage) {
  const lock = fs.readFileSync(path.join(SDK, "tools/package-lock.json"));
  const hash = createHash("sha256")
    .update(lock)
    .update(process.platform + process.arch);
  const folder = path.join(STATE, `tools-${hash.digest("hex").slice(0, 12)}`);
  const index = path.join(folder, "index.mjs");
  if (fs.existsSync(index)) return index;

  console.error("installing componentize-js and esbuild in .txhost");
  const fresh = path.join(stage, "tools");
  fs.cpSync(path.join(SDK, "tools"), fresh, { recursive: true });
  const flags = ["--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"];
  const npm = spawnSync("npm", ["ci", ...flags], { cwd: fresh, stdio: ["ignore", 2, 2] });
  if (npm.error) throw new Error(`npm could not be run; install it (${npm.error.message})`);
  if (npm.status !== 0) throw new Error("npm could not install the build tools");
  fs.writeFileSync(path.join(fresh, "index.mjs"), TOOLS_INDEX);
  // Another build may have been faster.
  if (!fs.existsSync(index)) fs.renameSync(fresh, folder);
  return index;
}

/**
 * @param {{ build(options: object): Promise<unknown> }} tools
 * @param {string} stage
 */
async function bundle(tools, stage) {
  const options = {
    stdin: { contents: ENTRY, resolveDir: process.cwd(), sourcefile: "entry" },
    outfile: path.join(stage, BUNDLE),
    bundle: true,
    format: "esm",
    external: ["txhost:*", "wasi:*"],
    sourcemap: "external",
    logLevel: "warning",
  };
  // esbuild has printed each error with its file and line.
  await tools.build(options).catch(() => Promise.reject(new Error("app.js could not be built")));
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

/**
 * @param {{ componentize(options: object): Promise<{ component: Uint8Array }> }} tools
 * @param {string} stage
 */
async function componentize(tools, stage) {
  const options = {
    sourcePath: path.join(stage, BUNDLE),
    witPath: path.join(stage, "wit"),
    worldName: "javascript",
    disableFeatures: ["fetch-event"],
  };
  try {
    return (await tools.componentize(options)).component;
  } catch (error) {
    console.error(explain(error instanceof Error ? error.message : String(error), stage));
    throw new Error("app.js could not be built", { cause: error });
  }
}

/**
 * Turns positions in the bundle into positions in the project's files.
 * @param {string} report
 * @param {string} stage
 */
function explain(report, stage) {
  const [, hostCall] = /unknown imported function: (.*)/.exec(report) ?? [];
  if (hostCall) {
    return `Modules load at build time, with no host, and one of them called ${hostCall}.
Use the database, env, timers and random numbers only in handlers and jobs.`;
  }
  const map = new SourceMap(JSON.parse(fs.readFileSync(path.join(stage, `${BUNDLE}.map`), "utf8")));
  return report.replace(/[^\s@]*app\.bundle\.js:(\d+):(\d+)/g, (position, line, column) => {
    const entry = map.findEntry(line - 1, column - 1);
    if (!("originalSource" in entry)) return position;
    const file = path.relative(".", path.resolve(stage, entry.originalSource));
    return `${file}:${entry.originalLine + 1}`;
  });
}

main().catch((error) => {
  console.error(`error: ${error.message}`);
  process.exitCode = 1;
});
