import type { ByteQueue } from '../pool/byte-queue.js';

/** How far a search has got from the front of a queue. It keeps a search linear when bytes come one at a time. */
export class Bookmark {
  readonly #queue: ByteQueue;
  #offset = 0;
  #stamp = -1;

  constructor(queue: ByteQueue) {
    this.#queue = queue;
  }

  /** 0 if the front has moved since it was set. */
  get offset(): number {
    return this.#stamp === this.#queue.stamp ? this.#offset : 0;
  }

  set offset(offset: number) {
    this.#offset = Math.max(offset, 0);
    this.#stamp = this.#queue.stamp;
  }
}
