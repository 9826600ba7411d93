import { allocate, copyOf, copyRange } from '../core/bytes.js';

/** A copy of the first `limit` bytes added. One block that doubles, so tiny writes cost no more than their bytes. */
export class Recording {
  #block = allocate(0);
  #length = 0;
  readonly #limit: number;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** How many more bytes fit. */
  get room(): number {
    return this.#limit - this.#length;
  }

  /** Copies as much as fits, and tells whether that was all. */
  add(bytes: Uint8Array): boolean {
    const count = Math.min(bytes.length, this.room);
    const needed = this.#length + count;
    if (needed > this.#block.length) {
      const block = allocate(Math.min(Math.max(needed, 2 * this.#block.length), this.#limit));
      copyRange(this.#block, 0, this.#length, block, 0);
      this.#block = block;
    }
    copyRange(bytes, 0, count, this.#block, this.#length);
    this.#length = needed;
    return count === bytes.length;
  }

  /** Gives the bytes away, in memory of their own, and starts again. */
  take(): Buffer {
    const bytes = this.#length === this.#block.length ? this.#block : copyOf(this.#block, 0, this.#length);
    this.#block = allocate(0);
    this.#length = 0;
    return bytes;
  }
}
