import { queueMicrotask } from '../core/timers.js';
import { overLimit } from '../core/errors.js';
import type { BufferPool, Lease } from '../pool/buffer-pool.js';
import type { Source, SourceStatus } from '../io/sources/source.js';

const MIN_BLOCK = 256;
const MAX_BLOCK = 1024 * 1024;

interface Block {
  readonly lease: Lease;
  length: number;
}

/** All that a source has given so far, in blocks that never move, so that playbacks can hold views of them. */
export class Recording {
  readonly blocks: Block[] = [];
  /** Playbacks that have caught up with the source. */
  readonly waiting = new Set<Source>();
  length = 0;
  readonly #source: Source;
  readonly #pool: BufferPool;
  readonly #limit: number;

  constructor(source: Source, pool: BufferPool, limit: number) {
    this.#source = source;
    this.#pool = pool;
    this.#limit = limit;
    source.onReady = this.#wake;
  }

  /** Asks the source once, and records from its answer. */
  extend(): SourceStatus {
    const status = this.#source.poll();
    if (status === 'wait') return status;
    // The answer that others wait for may just have been taken here.
    if (this.waiting.size > 0) queueMicrotask(this.#wake);
    if (status === 'bytes') this.#record();
    else if (status === 'end') this.#source.acknowledgeEnd();
    return status;
  }

  close(): Promise<void> {
    for (const { lease } of this.blocks.splice(0)) lease.release();
    this.length = 0;
    return this.#source.close();
  }

  #record(): void {
    const allowed = this.#limit - this.length;
    if (allowed === 0) throw overLimit('The recording', this.#limit);
    let block = this.blocks.at(-1);
    if (block === undefined || block.length === block.lease.buffer.length) {
      const wanted = Math.min(Math.max(this.#source.held, this.length, MIN_BLOCK), MAX_BLOCK, allowed);
      block = { lease: this.#pool.acquire(2 ** Math.ceil(Math.log2(wanted))), length: 0 };
      this.blocks.push(block);
    }
    const { buffer } = block.lease;
    const count = this.#source.copyTo(buffer, block.length, Math.min(buffer.length - block.length, allowed));
    block.length += count;
    this.length += count;
    if (this.#source.held === 0) this.#source.acknowledgeAll();
  }

  readonly #wake = (): void => {
    const playbacks = [...this.waiting];
    this.waiting.clear();
    for (const playback of playbacks) playback.onReady();
  };
}
