// Requests from the host's `request-handler`, and responses to it.

/** @import { WholeRequest } from "txhost:db/request-body@0.1.0" */

import { read } from "txhost:db/request-body@0.1.0";

import { wholeBody } from "../web/body.js";
import { fromLatin1, join, toLatin1 } from "../web/bytes.js";
import { unpackHeaders } from "../web/headers.js";

/** A shorter response is held until it is whole, so that an error can still replace it. */
const MAX_PART_BYTES = 1 << 20;
const NOTHING = new Uint8Array();

/** @param {WholeRequest} incoming */
export function receive({ method, target, headers: packed, body, goesOn }) {
  const headers = unpackHeaders(fromLatin1(packed));
  if (!goesOn) return { method, target, headers, body: new Uint8Array(body) };
  const pieces = [body];
  while (pieces[pieces.length - 1].length > 0) pieces.push(read());
  return { method, target, headers, body: join(pieces) };
}

/** Cuts a response into the host's calls. */
export class Outgoing {
  #headers;
  #isEventStream;
  /** @type {ReadableStreamDefaultReader<unknown> | undefined} */
  #reader;
  /** @type {Uint8Array} */
  #unsent;

  /** @param {Response} response */
  constructor(response) {
    let lines = "";
    let isEventStream = false;
    response.headers.forEach((value, name) => {
      if (/[^\t -~\x80-\xff]/.test(value)) throw new TypeError(`the header ${name} is malformed`);
      if (name === "content-type") isEventStream = /^text\/event-stream/i.test(value);
      lines += `${name}:${value}\n`;
    });
    if (response.status < 200) throw new TypeError("Response.error() cannot be sent");
    this.status = response.status;
    this.#headers = toLatin1(lines);
    this.#isEventStream = isEventStream;
    const whole = wholeBody(response);
    this.#unsent = whole ?? NOTHING;
    this.#reader = whole ? undefined : response.body?.getReader();
  }

  get isWhole() {
    return !this.#reader;
  }

  /**
   * Reads the body until it ends or there is enough to send.
   * @param {boolean} isStart
   */
  async gather(isStart) {
    if (isStart && this.#isEventStream) return;
    const parts = [this.#unsent];
    for (let size = this.#unsent.length; this.#reader && size < MAX_PART_BYTES;) {
      const { done, value } = await this.#reader.read();
      if (done) this.#reader = undefined;
      else if (value instanceof Uint8Array) size += parts[parts.push(value.slice()) - 1].length;
      else throw new TypeError("a response's stream must give Uint8Arrays");
      if (this.#isEventStream) break;
    }
    if (parts.length > 1) this.#unsent = join(parts);
  }

  start() {
    const body = this.#take();
    return { status: this.status, headers: this.#headers, body, goesOn: !this.#hasEnded };
  }

  nextPart() {
    return this.#hasEnded ? { tag: "end", val: NOTHING } : { tag: "data", val: this.#take() };
  }

  get #hasEnded() {
    return this.isWhole && !this.#unsent.length;
  }

  #take() {
    const unsent = this.#unsent;
    const isLast = unsent.length <= MAX_PART_BYTES;
    this.#unsent = isLast ? NOTHING : unsent.subarray(MAX_PART_BYTES);
    return isLast ? unsent : unsent.subarray(0, MAX_PART_BYTES);
  }
}
