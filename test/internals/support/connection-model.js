// One connection of interleave.js: what its client has sent, and the calls that were made on it.
import assert from 'node:assert/strict';
import { once } from 'node:events';

export const ignore = () => {};

export async function readToEnd(stream) {
  const chunks = [];
  stream.on('data', (chunk) => chunks.push(chunk)).resume();
  if (!stream.readableEnded) await once(stream, 'end');
  return Buffer.concat(chunks);
}

export class ConnectionModel {
  sent = Buffer.alloc(0);
  /** The codes that calls may now reject with, because of what has been done to the socket. */
  excuses = [];
  /** A `sendSocket` that is going to time out. */
  sending;
  #calls = [];
  #random;

  constructor(socket, client, random) {
    this.socket = socket.on('error', ignore);
    this.client = client.on('error', ignore);
    this.port = client.localPort;
    this.clientClosed = new Promise((resolve) => client.on('close', resolve));
    this.#random = random;
  }

  write(count) {
    const bytes = Buffer.alloc(count).map(() => this.#random(256));
    this.sent = Buffer.concat([this.sent, bytes]);
    this.client.write(bytes);
  }

  /** `start` is given a signal. The call overlaps whatever comes next. */
  call(kind, size, start) {
    const call = { kind, size, controller: new AbortController(), excuses: [...this.excuses], isPending: true };
    call.outcome = start(call.controller.signal)
      .then(
        (result) => ({ result }),
        (error) => ({ error }),
      )
      .finally(() => (call.isPending = false));
    this.#calls.push(call);
  }

  get #pending() {
    return this.#calls.filter((call) => call.isPending);
  }

  abortOne() {
    const call = this.#pending[this.#random(this.#pending.length)];
    call?.excuses.push('ABORT_ERR');
    call?.controller.abort();
  }

  /** Lets the pending calls, and later ones, reject with these codes. */
  excuse(...codes) {
    this.excuses = codes;
    for (const call of this.#pending) call.excuses.push(...codes);
  }

  /** Sends enough for every call so far. */
  satisfy() {
    const sum = this.#calls.reduce((total, { size }) => total + size, 0);
    if (sum > this.sent.length) this.write(sum - this.sent.length);
  }

  /** Waits for every call, checks each result, and gives the bytes that have been sent and not discarded. */
  async rest() {
    let offset = 0;
    for (const { kind, size, outcome, excuses } of this.#calls) {
      const { result, error } = await outcome;
      if (error) assert.ok(excuses.includes(error.code), `${kind} of ${size} failed with ${error.stack}`);
      else if (kind === 'peek') assert.deepEqual(result, this.sent.subarray(offset, offset + size));
      if (!error) assert.equal(kind === 'peek' ? result.length : result, size);
      if (!error && kind === 'discard') offset += size;
    }
    return this.sent.subarray(offset);
  }
}
