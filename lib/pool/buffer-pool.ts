import { closed } from '../core/errors.js';
import { booleanOption, checkInteger, checkOptions, limitOption } from '../core/validate.js';

export interface BufferPoolOptions {
  /** The most memory that the pool keeps idle, in bytes. 16 MiB by default. Leases in use do not count. */
  maxBytes?: number | undefined;
}

export interface BufferPoolStats {
  /** Bytes kept for reuse. */
  idleBytes: number;
  /** Leases that were acquired and not released, those since collected included. */
  leased: number;
  /** Leases served from idle memory. */
  hits: number;
  /** Leases that needed new memory. */
  misses: number;
}

/** Memory on loan from a `BufferPool`. A lease that is never released is collected like any other object. */
export interface Lease extends Disposable {
  /** A view, valid until `release()`; after that this getter throws `ERR_SOCKPEEK_CLOSED`. */
  readonly buffer: Buffer;
  /** Gives the memory back. A second call does nothing. */
  release(): void;
}

const DEFAULT_MAX_BYTES = 16 * 1024 * 1024;
const MAX_LEASE = 2 ** 31 - 1;
const SMALLEST_CLASS = 8;

/** Class `n` holds blocks of 2ⁿ bytes. */
function classOf(size: number): number {
  return size <= 1 << SMALLEST_CLASS ? SMALLEST_CLASS : 32 - Math.clz32(size - 1);
}

// A shift, because `**` is a call into the maths library.
function capacityOf(sizeClass: number): number {
  return (1 << sizeClass) >>> 0;
}

class BlockLease implements Lease {
  #view: Buffer | undefined;
  #block: Buffer | undefined;
  readonly #giveBack: (block: Buffer) => void;

  constructor(block: Buffer, size: number, giveBack: (block: Buffer) => void) {
    this.#view = size === block.length ? block : block.subarray(0, size);
    this.#block = block;
    this.#giveBack = giveBack;
  }

  get buffer(): Buffer {
    if (this.#view === undefined) throw closed('The lease was released');
    return this.#view;
  }

  release(): void {
    const block = this.#block;
    if (block === undefined) return;
    this.#view = this.#block = undefined;
    this.#giveBack(block);
  }

  [Symbol.dispose](): void {
    this.release();
  }
}

/**
 * Reuses ordinary JS memory in power-of-two size classes. No two leases in use share an `ArrayBuffer`.
 *
 * @example
 * const pool = new BufferPool();
 * using lease = pool.acquire(1500);
 * const count = await peekInto(socket, lease.buffer, { min: 1 });
 */
export class BufferPool {
  readonly #maxBytes: number;
  readonly #idle: Buffer[][] = Array.from({ length: 32 }, () => []);
  #idleBytes = 0;
  #leased = 0;
  #hits = 0;
  #misses = 0;

  constructor(options?: BufferPoolOptions) {
    checkOptions(options);
    this.#maxBytes = limitOption(options?.maxBytes, DEFAULT_MAX_BYTES, 'options.maxBytes');
  }

  /** Lends exactly `size` bytes. Like `Buffer.allocUnsafe` they may hold old data, unless `zero` is set. */
  acquire(size: number, options?: { zero?: boolean | undefined }): Lease {
    checkInteger('size', size, 0, MAX_LEASE);
    checkOptions(options);
    const zero = booleanOption('options.zero', options?.zero, false);
    const block = this.#take(size);
    // The whole block, because `.buffer` reaches past the view.
    if (zero) block.fill(0);
    this.#leased++;
    return new BlockLease(block, size, this.#giveBack);
  }

  /** A snapshot of the pool's counters. */
  get stats(): BufferPoolStats {
    return { idleBytes: this.#idleBytes, leased: this.#leased, hits: this.#hits, misses: this.#misses };
  }

  /** Lets go of all idle memory. Leases in use are not affected. */
  trim(): void {
    for (const blocks of this.#idle) blocks.length = 0;
    this.#idleBytes = 0;
  }

  #take(size: number): Buffer {
    const sizeClass = classOf(size);
    const capacity = capacityOf(sizeClass);
    const blocks = this.#idle[sizeClass]!;
    for (let block = blocks.pop(); block !== undefined; block = blocks.pop()) {
      this.#idleBytes -= capacity;
      // A view kept from an earlier lease can have been used to transfer the memory away.
      if (block.length !== capacity) continue;
      this.#hits++;
      return block;
    }
    this.#misses++;
    // Rounding up is waste for a block that can never be kept.
    return Buffer.allocUnsafeSlow(capacity > this.#maxBytes ? size : capacity);
  }

  readonly #giveBack = (block: Buffer): void => {
    this.#leased--;
    const sizeClass = classOf(block.length);
    if (block.length !== capacityOf(sizeClass) || this.#idleBytes + block.length > this.#maxBytes) return;
    this.#idle[sizeClass]!.push(block);
    this.#idleBytes += block.length;
  };
}

/** Serves every part of the library that was not given a pool. */
export const sharedPool = new BufferPool();
