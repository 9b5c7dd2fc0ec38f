// Tests against `txhost dev`, which builds the app and gives it an empty database.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { after, before, describe, test } from "node:test";

describe("notes", () => {
  let host, url;

  before(async () => {
    const command = ["dev", "--temporary", "--listen", "127.0.0.1:0"];
    host = spawn(process.env.TXHOST ?? "txhost", command, {
      cwd: new URL("..", import.meta.url),
      stdio: ["ignore", "pipe", "inherit"],
    });
    url = await new Promise((resolve, reject) => {
      host.on("error", reject);
      host.on("exit", () => reject(new Error("txhost dev ended before it listened")));
      createInterface(host.stdout).on("line", (line) => {
        const found = /listening on (http:\/\/\S+)/.exec(line);
        if (found) resolve(found[1]);
      });
    });
  });

  after(async () => {
    if (host.kill("SIGINT")) await once(host, "exit");
  });

  async function send(method, path, body) {
    const headers = { "content-type": "application/json" };
    const response = await fetch(url + path, { method, headers, body: JSON.stringify(body) });
    return { status: response.status, body: await response.json() };
  }

  test("a note is committed", async () => {
    const { status, body: note } = await send("POST", "/notes", { text: "hello" });
    assert.deepEqual([status, note.text], [201, "hello"]);
    assert.deepEqual((await send("GET", "/notes")).body.at(-1), note);
  });

  test("a blank note is rolled back", async () => {
    const earlier = await send("GET", "/notes");
    assert.equal((await send("POST", "/notes", { text: " " })).status, 422);
    assert.deepEqual(await send("GET", "/notes"), earlier);
  });
});
