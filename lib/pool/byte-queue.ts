import { copyOf, copyRange } from '../core/bytes.js';
import { overLimit } from '../core/errors.js';
import type { BufferPool, Lease } from './buffer-pool.js';

export const NO_BYTES: Buffer = Buffer.alloc(0);

const MIN_CAPACITY = 256;
const MAX_CAPACITY = 2 ** 31 - 1;

/** Bytes in one piece, `bytes[start, end)`, on a lease that is taken on demand. Changes at both ends are amortised. */
export class ByteQueue {
  bytes = NO_BYTES;
  start = 0;
  end = 0;
  /** Changes whenever the front moves, which voids anything that was learnt about offsets from it. */
  stamp = 0;
  readonly #pool: BufferPool;
  #lease: Lease | undefined;

  constructor(pool: BufferPool) {
    this.#pool = pool;
  }

  get length(): number {
    return this.end - this.start;
  }

  /** Makes room for `count` bytes at `end`. */
  reserve(count: number): void {
    if (this.end + count > this.bytes.length) this.#rearrange(count, false);
  }

  append(chunk: Uint8Array): void {
    this.reserve(chunk.length);
    this.bytes.set(chunk, this.end);
    this.end += chunk.length;
  }

  prepend(chunk: Uint8Array): void {
    if (chunk.length > this.start) this.#rearrange(chunk.length, true);
    this.start -= chunk.length;
    this.bytes.set(chunk, this.start);
    this.restamp();
  }

  skip(count: number): void {
    this.start += count;
    this.restamp();
  }

  /** The first `count` bytes, in memory of their own. */
  copy(count: number): Buffer {
    return copyOf(this.bytes, this.start, this.start + count);
  }

  copyTo(target: Uint8Array, count: number): void {
    copyRange(this.bytes, this.start, this.start + count, target, 0);
  }

  /** Drops the bytes and gives the memory back. The queue can be used again. */
  clear(): void {
    this.#lease?.release();
    this.#lease = undefined;
    this.bytes = NO_BYTES;
    this.start = this.end = 0;
    this.restamp();
  }

  restamp(): void {
    this.stamp = (this.stamp + 1) & 0x3fffffff;
  }

  #rearrange(count: number, atFront: boolean): void {
    const { bytes, start, end, length } = this;
    const needed = length + count;
    if (needed > MAX_CAPACITY) throw overLimit('The data to hold', MAX_CAPACITY);
    // Spare room in proportion to what is moved pays for the move.
    const wanted = Math.min(needed + Math.floor(length / 2), MAX_CAPACITY);
    const old = this.#lease;
    if (wanted > bytes.length) {
      const capacity = Math.min(2 ** Math.ceil(Math.log2(Math.max(wanted, MIN_CAPACITY))), MAX_CAPACITY);
      // Zeroed, because callbacks are shown views of it, and `.buffer` reaches past a view.
      this.#lease = this.#pool.acquire(capacity, { zero: true });
      this.bytes = this.#lease.buffer;
    }
    this.start = atFront ? count + Math.floor((this.bytes.length - needed) / 2) : 0;
    this.end = this.start + length;
    if (length > 0) bytes.copy(this.bytes, this.start, start, end);
    if (old !== this.#lease) old?.release();
  }
}
