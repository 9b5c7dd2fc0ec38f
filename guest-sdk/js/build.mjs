// Builds the project in the current folder, and prints its component's path.
//
// For a deploy, the component is a snapshot of the engine with the app loaded. For development the
// snapshot has no app, and the host has it loaded from a file, so a save needs no new snapshot.

import fs from "node:fs";

import { archive, section } from "./build/archives.mjs";
import { bundle, installPackages } from "./build/bundle.mjs";
import { emptySnapshot, snapshotOf } from "./build/snapshot.mjs";
import { buildOnce, digest, loadTools } from "./build/tools.mjs";

async function main() {
  const isDevelopment = process.env.TXHOST_BUILD === "development";
  const tools = await loadTools();
  installPackages();
  const app = await bundle(tools);
  const output = `.txhost/${isDevelopment ? "dev" : "app"}.wasm`;
  const sections = Buffer.concat([
    archive({ "app.js": Buffer.from(app.code), lines: app.lines }),
    section("txhost.sql", Buffer.from(app.statements)),
  ]);
  await buildOnce(output, digest(tools.version, sections), async () => {
    const loaded = isDevelopment ? undefined : await snapshotOf(app, tools);
    return Buffer.concat([loaded ?? fs.readFileSync(await emptySnapshot(tools)), sections]);
  });
  console.log(output);
}

main().catch((error) => {
  console.error(`error: ${error.message}`);
  process.exitCode = 1;
});
