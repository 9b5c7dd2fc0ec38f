// Programs that the build runs, and the results that it keeps.

import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { createRequire } from "node:module";
import os from "node:os";
import path from "node:path";
import { fileURLToPath } from "node:url";

export const SDK = path.resolve(fileURLToPath(import.meta.url), "../..");
const CACHE = path.join(
  process.env.XDG_CACHE_HOME || path.join(os.homedir(), ".cache"),
  "txhost/js",
);

/** @typedef {Awaited<ReturnType<typeof loadTools>>} Tools */

/** @param {(string | Uint8Array)[]} parts */
export function digest(...parts) {
  const whole = createHash("sha256");
  for (const part of parts) whole.update(createHash("sha256").update(part).digest());
  return whole.digest("hex").slice(0, 32);
}

/**
 * Writes the file, unless it was last written for the same key.
 * @param {string} file
 * @param {string} key
 * @param {() => Promise<Uint8Array>} make
 */
export async function buildOnce(file, key, make) {
  const [stamp, draft] = [`${file}.key`, `${file}.${process.pid}`];
  if (fs.existsSync(file) && fs.existsSync(stamp) && fs.readFileSync(stamp, "utf8") === key) return;
  const content = await make();
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.rmSync(stamp, { force: true });
  fs.writeFileSync(draft, content);
  fs.renameSync(draft, file);
  fs.writeFileSync(stamp, key);
}

/**
 * @template T
 * @param {(folder: string) => T | Promise<T>} work
 */
export async function inScratchFolder(work) {
  fs.mkdirSync(CACHE, { recursive: true });
  const folder = fs.mkdtempSync(path.join(CACHE, "scratch-"));
  try {
    return await work(folder);
  } finally {
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

/**
 * @param {string[]} command
 * @param {string} cwd
 */
export function npm(command, cwd) {
  const flags = ["--no-audit", "--no-fund", "--loglevel=error"];
  const { error, status } = spawnSync("npm", [...command, ...flags], {
    cwd,
    stdio: ["ignore", 2, 2],
  });
  if (error) throw new Error(`npm could not be run; install it (${error.message})`);
  if (status !== 0) throw new Error(`npm ${command[0]} failed`);
}

/**
 * The manifest of a package that is installed in this folder, or in one above it.
 * @param {string} name
 * @param {string} folder
 * @returns {string | undefined}
 */
export function findPackage(name, folder = process.cwd()) {
  const found = path.join(folder, "node_modules", name);
  if (fs.existsSync(found)) return path.join(found, "package.json");
  return folder === path.dirname(folder) ? undefined : findPackage(name, path.dirname(folder));
}

/**
 * @param {string} name
 * @param {string} [folder]
 * @returns {import("../src/patching.js").Library}
 */
export function libraryOf(name, folder) {
  const manifest = findPackage(name, folder);
  return { name, version: manifest && JSON.parse(fs.readFileSync(manifest, "utf8")).version };
}

export async function loadTools() {
  const lock = fs.readFileSync(path.join(SDK, "tools/package-lock.json"));
  const folder = path.join(CACHE, `tools-${digest(lock, process.platform, process.arch)}`);
  if (!fs.existsSync(folder)) {
    console.error("installing componentize-js and esbuild");
    // Installed aside and then moved, so that they are never half there.
    await inScratchFolder((scratch) => {
      const fresh = path.join(scratch, "tools");
      fs.cpSync(path.join(SDK, "tools"), fresh, { recursive: true });
      npm(["ci", "--ignore-scripts"], fresh);
      // Another build may have been faster.
      if (!fs.existsSync(folder)) fs.renameSync(fresh, folder);
    });
  }
  const packages = path.join(folder, "node_modules");
  return {
    folder,
    packages,
    version: digest(lock, ...["build", "wit"].flatMap((name) => contents(path.join(SDK, name)))),
    esbuild: createRequire(`${folder}/`)("esbuild"),
  };
}

/**
 * @param {string} name of a file or a folder
 * @returns {Buffer[]}
 */
function contents(name) {
  if (!fs.statSync(name).isDirectory()) return [fs.readFileSync(name)];
  return fs
    .readdirSync(name)
    .sort()
    .flatMap((inner) => contents(path.join(name, inner)));
}
