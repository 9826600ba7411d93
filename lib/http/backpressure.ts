import { builtin } from '../core/builtin.js';
import { nextTick } from '../core/timers.js';
import { isHttp1Response, isHttp2Response } from '../internals/http-response.js';
import { isClosed, pretend, type Method, type OutgoingResponse } from './response.js';

/**
 * Answers the writes of a held response as Node does for a client that keeps up: what is written in one tick counts
 * against the high-water mark, and has gone by the next.
 */
export class Backpressure {
  #state: 'empty' | 'filling' | 'needs drain' = 'empty';
  #length = 0;
  readonly #res: OutgoingResponse;
  readonly #highWaterMark: number;

  constructor(res: OutgoingResponse) {
    this.#res = res;
    this.#highWaterMark = writesToSocket(res) ? res.writableHighWaterMark : Infinity;
    pretend(res, 'writableNeedDrain', () => this.#owesDrain);
  }

  /** Gives what `write` returns. */
  write(size: number, callback: Method | undefined): boolean {
    if (this.#state === 'empty') {
      this.#state = 'filling';
      nextTick(() => this.#drain());
    }
    // A writer may wait for this before it goes on, so it cannot wait for the real write.
    if (callback !== undefined) nextTick(callback, null);
    this.#length += size;
    if (this.#length >= this.#highWaterMark) this.#state = 'needs drain';
    return this.#state !== 'needs drain';
  }

  /** The response beneath will emit `'drain'` itself. */
  leaveDrainToResponse(): void {
    if (this.#state === 'needs drain') this.#state = 'filling';
  }

  get #owesDrain(): boolean {
    return this.#state === 'needs drain' && !this.#res.writableEnded && !isClosed(this.#res);
  }

  #drain(): void {
    const owesDrain = this.#owesDrain;
    this.#state = 'empty';
    this.#length = 0;
    if (owesDrain) this.#res.emit('drain');
  }
}

/** A test tool's response collects the body with a `write` of its own, which never asks for a pause. */
function writesToSocket(res: OutgoingResponse): boolean {
  if (!isHttp1Response(res)) return isHttp2Response(res);
  return (Object.getPrototypeOf(res) as typeof res).write === builtin('node:http').ServerResponse.prototype.write;
}
