// A library that lacks a name that the SDK patches or reads fails the build, which says so.

import { spawnSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";

import { expect, test } from "vitest";

import { nameOnlyClasses } from "../sdk/build/bundle.mjs";
import { rememberAnswers } from "../sdk/build/drizzle-entity.mjs";
import { mend } from "../sdk/build/snapshot.mjs";
import { loadTools } from "../sdk/build/tools.mjs";

const { dependencies } = JSON.parse(fs.readFileSync("package.json", "utf8"));
const ADVICE = "which txhost's SDK relies on; use a version that has it, or a newer SDK";

/** Copies an installed package, as a release that has another name for something. */
function copyRenaming(library, name, project) {
  const from = path.join("node_modules", library);
  for (const file of fs.readdirSync(from, { recursive: true })) {
    if (!/(\.js|package\.json)$/.test(file)) continue;
    const [text, copy] = [
      fs.readFileSync(path.join(from, file), "utf8"),
      path.join(project, from, file),
    ];
    fs.mkdirSync(path.dirname(copy), { recursive: true });
    fs.writeFileSync(copy, text.replace(new RegExp(`\\b${name}\\b(?![./-]js)`, "g"), "renamed"));
  }
}

test.for([
  ["drizzle-orm", "transaction", "txhost/drizzle", "NodePgSession.transaction"],
  ["drizzle-orm", "params", "txhost/drizzle", "DrizzleQueryError.params"],
  ["kysely", "TransactionBuilder", "txhost/kysely", "TransactionBuilder.execute"],
  ["hono", "streamSSE", "hono/streaming", "streamSSE in hono/streaming"],
  ["hono", "getResponse", "hono", "call of getResponse"],
])(
  "%s without %s fails the build",
  { timeout: 300_000 },
  ([library, name, module, missing], { onTestFinished }) => {
    const project = fs.mkdtempSync(path.join(os.tmpdir(), "patches-"));
    onTestFinished(() => fs.rmSync(project, { recursive: true }));
    copyRenaming(library, name, project);
    const app = `import * as used from "${module}"; export default { fetch: () => used };`;
    fs.writeFileSync(path.join(project, "app.js"), app);

    const build = [path.resolve("sdk/build.mjs")];
    const { status, stderr } = spawnSync("node", build, { cwd: project, encoding: "utf8" });
    expect(stderr).toContain(`${library} ${dependencies[library]} has no ${missing}, ${ADVICE}`);
    expect(status).toBe(1);
  },
);

test("a bundle without esbuild's naming helper is refused", { timeout: 300_000 }, async () => {
  const tools = await loadTools();
  expect(() => nameOnlyClasses("var __rename;", tools)).toThrow(
    `esbuild ${tools.esbuild.version} has no __name helper, ${ADVICE}`,
  );
});

test("only the known source of Drizzle's `is` is rewritten", () => {
  const known = fs.readFileSync("node_modules/drizzle-orm/entity.js", "utf8");
  const other = known.replace("return true", "return value.isAlive");
  expect(rememberAnswers(known)).not.toBe(known);
  expect(rememberAnswers(other)).toBe(other);
});

test("bindings without the code that is to be mended are refused", () => {
  const library = { name: "componentize-js", version: "9.0.0" };
  expect(() => mend("TEXT_ENCODER_UTF8; $dealloc; new TextDecoder();", library)).toThrow(
    /^componentize-js 9\.0\.0 has no .*_debugLog.* in its bindings, which txhost's SDK relies on/,
  );
});
