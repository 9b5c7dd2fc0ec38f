// Requests from `wasi:http`, and responses to it.

/** @import { IncomingRequest } from "wasi:http/types@0.2.10" */

import { Fields, OutgoingBody, OutgoingResponse, ResponseOutparam } from "wasi:http/types@0.2.10";

import { HttpRequest } from "./messages.js";

const READ_SIZE = 1n << 16n;
/** The most that `blocking-write-and-flush` takes. */
const WRITE_SIZE = 4096;

/** @param {IncomingRequest} incoming */
export function receive(incoming) {
  const headers = new Headers();
  const fields = incoming.headers();
  for (const [name, value] of fields.entries()) headers.append(name, String.fromCharCode(...value));
  fields[Symbol.dispose]();
  const authority = incoming.authority();
  if (authority) headers.set("host", authority);

  const { tag, val } = incoming.method();
  const target = incoming.pathWithQuery() ?? "/";
  return new HttpRequest(val ?? tag.toUpperCase(), target, headers, readBody(incoming));
}

/**
 * Reads a response to its end. Nothing is sent yet, so a failure can still become a 500.
 * @param {Response} response
 */
export async function prepare(response) {
  const content = new Uint8Array(await response.arrayBuffer());
  const fields = new Fields();
  for (const [name, value] of response.headers) {
    const bytes = Uint8Array.from(value, (character) => character.charCodeAt(0));
    try {
      fields.append(name, bytes);
    } catch {
      throw new TypeError(`the header ${name} is malformed or not allowed`);
    }
  }
  const head = new OutgoingResponse(fields);
  head.setStatusCode(response.status);
  return { head, content };
}

/**
 * @param {{ head: OutgoingResponse, content: Uint8Array }} response
 * @param {ResponseOutparam} reply
 */
export function send({ head, content }, reply) {
  const body = head.body();
  ResponseOutparam.set(reply, { tag: "ok", val: head });
  const stream = body.write();
  for (let start = 0; start < content.length; start += WRITE_SIZE) {
    stream.blockingWriteAndFlush(content.subarray(start, start + WRITE_SIZE));
  }
  stream[Symbol.dispose]();
  try {
    OutgoingBody.finish(body, undefined);
  } catch (error) {
    // HEAD and 304 give the length of a body that they leave out. The host knows when they may.
    const { payload } = /** @type {{ payload?: { tag: string } }} */ (error);
    if (content.length || payload?.tag !== "HTTP-response-body-size") throw error;
  }
}

/** @param {IncomingRequest} incoming */
function readBody(incoming) {
  const body = incoming.consume();
  const stream = body.stream();
  const chunks = [];
  try {
    for (;;) chunks.push(stream.blockingRead(READ_SIZE));
  } catch (end) {
    if (/** @type {{ payload?: { tag: string } }} */ (end).payload?.tag !== "closed") throw end;
  } finally {
    stream[Symbol.dispose]();
    body[Symbol.dispose]();
  }
  const whole = new Uint8Array(chunks.reduce((size, chunk) => size + chunk.length, 0));
  let offset = 0;
  for (const chunk of chunks) {
    whole.set(chunk, offset);
    offset += chunk.length;
  }
  return whole;
}
