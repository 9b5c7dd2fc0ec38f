// What the app does as it loads, and routes that show it. `LOAD` chooses what else it does.

import { env } from "./sdk/index.js";

const greeting = env("GREETING");
const load = (env("LOAD") ?? "").split(" ");
const key = crypto.randomUUID();
const loadedAt = performance.now();
/** @type {string[]} */
const left = [];
const large = new Uint8Array(load.includes("large") ? 60 << 20 : 0);

console.log(`loading with ${greeting}`);
Math.random();
if (load.includes("fail")) throw new Error("a setting is missing:\n  GREETING");
if (load.includes("pool")) crypto.getRandomValues(new Uint8Array(2048));
if (load.includes("prefix")) crypto.getRandomValues(new Uint8Array(5));

/** @param {import("./sdk/index.js").App} app */
export function addLoading(app) {
  app.get("/loaded", (request) => {
    const before = left.splice(0, Infinity, request.query.get("leave") ?? "");
    const drawn = [Math.random(), crypto.randomUUID(), crypto.getRandomValues(new Uint8Array(9))];
    const age = performance.now() - loadedAt;
    return { greeting, key, left: before, drawn: drawn.map(String), age, size: large.length };
  });
  app.get("/wait", () => new Promise((resolve) => setTimeout(resolve, 600_000)));
  app.get("/compute", (request) => {
    let rounds = Number(request.query.get("rounds"));
    while (rounds) rounds -= 1;
    return rounds;
  });
}
