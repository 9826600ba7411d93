import type { Readable } from 'node:stream';
import { copyRange } from '../core/bytes.js';
import { overLimit, unexpectedEof } from '../core/errors.js';
import { sharedPool, type Lease } from '../pool/buffer-pool.js';
import { PeekSession } from './session.js';
import type { SocketHandle } from '../internals/handle.js';
import { checkPeekOptions, MAX_SIZE, Request, type PeekOptions } from './request.js';
import { checkSource, falseEnd } from '../internals/source.js';
import { copyUnread } from './window.js';

/**
 * Gives a result, or the count of bytes in all that it needs before it is worth calling again.
 *
 * `bytes` is a view of pooled memory, valid only during the call. Its first `seen` bytes are those of the call before;
 * `seen` goes back to 0 if bytes were put in front of them.
 */
export type Inspect<Result> = (bytes: Buffer, ended: boolean, seen: number) => Result | number;

const FIRST_LOOK = 4096;

class LookAheadRequest<Result extends object> extends Request<Result> {
  readonly #limit: number;
  readonly #inspect: Inspect<Result>;
  #lease: Lease | undefined;
  #seen = 0;

  constructor(limit: number, inspect: Inspect<Result>) {
    super(1);
    this.#limit = limit;
    this.#inspect = inspect;
  }

  attempt(stream: Readable, handle: SocketHandle | undefined, arrived: number, ended: boolean): Result | undefined {
    const failure = ended ? falseEnd(stream) : undefined;
    if (failure === undefined) return this.#search(stream, handle, arrived, ended);
    const result = arrived < this.need ? undefined : this.#search(stream, handle, arrived, false);
    if (result === undefined) throw failure;
    return result;
  }

  #search(stream: Readable, handle: SocketHandle | undefined, arrived: number, ended: boolean): Result | undefined {
    const most = Math.min(arrived, this.#limit);
    // In steps, so that the cost follows how far off the answer is, and not how much has arrived behind it.
    for (;;) {
      const length = Math.min(most, Math.max(this.need, this.#seen * 4, FIRST_LOOK));
      const result = this.#look(stream, handle, length, ended ? arrived : Infinity);
      if (result !== undefined || this.#seen < length || length === most) return result;
      if (this.need > most && !ended) return undefined;
    }
  }

  /** `total` is the length of the whole stream, if that is known. */
  #look(stream: Readable, handle: SocketHandle | undefined, length: number, total: number): Result | undefined {
    const memory = this.#reserve(length);
    const seen = this.#seen;
    const count = length > seen ? copyUnread(stream, handle, memory, length, seen) : length;
    if (count < length && count < this.need) return undefined;

    this.#seen = count;
    const isAll = count === total;
    const verdict = this.#inspect(memory.subarray(0, count), isAll, seen);
    if (typeof verdict !== 'number') return verdict;
    if (isAll) throw unexpectedEof(`The stream ended after ${count} bytes, before what was looked for`);
    this.need = Math.max(verdict, count + 1);
    if (this.need > this.#limit) throw overLimit('The look-ahead', this.#limit);
    return undefined;
  }

  #reserve(length: number): Buffer {
    const old = this.#lease;
    if (old !== undefined && old.buffer.length >= length) return old.buffer;
    // A whole size class, so that growing by a byte at a time copies each byte about twice.
    this.#lease = sharedPool.acquire(1 << (32 - Math.clz32(Math.max(length, 256) - 1)));
    if (old !== undefined) copyRange(old.buffer, 0, this.#seen, this.#lease.buffer, 0);
    old?.release();
    return this.#lease.buffer;
  }

  override restart(): void {
    this.#seen = 0;
    this.need = 1;
  }

  override dispose(): void {
    this.#lease?.release();
  }
}

/**
 * Shows `inspect` the bytes of `source` as they arrive, at most `limit` of them, until it has a result. It is first
 * called when there is a byte or the stream has ended. Consumes nothing, and keeps the kernel guarantee.
 *
 * Rejects with `LIMIT` when it needs more than `limit`, `UNEXPECTED_EOF` when it needs more than there will be, what
 * `inspect` throws, or as `peek` does.
 */
export function lookAhead<Result extends object>(
  source: Readable,
  limit: number,
  inspect: Inspect<Result>,
  options?: PeekOptions,
): Promise<Result> {
  try {
    checkSource(source);
    checkPeekOptions(options);
    return PeekSession.of(source).add(new LookAheadRequest(Math.min(limit, MAX_SIZE), inspect), options);
  } catch (error) {
    return Promise.reject(error);
  }
}
