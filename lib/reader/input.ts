import type { BufferPool } from '../pool/buffer-pool.js';
import { ByteQueue } from '../pool/byte-queue.js';
import { StepQueue } from '../core/step-queue.js';
import type { Source, SourceStatus } from '../io/sources/source.js';

/** A source, the bytes taken from it, and the calls that wait for more. A reader shares it with those from `take`. */
export class Input {
  readonly source: Source;
  readonly queue: ByteQueue;
  readonly calls: StepQueue;
  /** How much is moved into the queue at a time. */
  readonly size: number;
  /** Whether the queue holds all that is left. */
  ended = false;

  constructor(source: Source, pool: BufferPool, size: number) {
    this.source = source;
    this.queue = new ByteQueue(pool);
    this.calls = new StepQueue(this.queue);
    this.size = size;
    source.onReady = () => this.calls.wake();
    source.ownerHasBytes = () => this.queue.length > 0;
  }

  poll(): SourceStatus {
    const status = this.source.poll();
    if (status === 'end') this.ended = true;
    if ((status === 'end' || status === 'wait') && this.queue.length === 0) this.#rest();
    return status;
  }

  /** To be called when consuming has left the queue empty. */
  drained(): void {
    if (this.ended) this.#rest();
    else if (this.source.held === 0) this.source.acknowledgeAll();
  }

  /** Lets go of the source, and gives the unread bytes that it could not take back. */
  release(): Buffer {
    const { source, queue } = this;
    source.moveTo(queue, Infinity);
    const unread = queue.copy(queue.length);
    queue.clear();
    const takenBack = unread.length > 0 && source.giveBack?.(unread) === true;
    source.release();
    source.dispose();
    return takenBack ? Buffer.alloc(0) : unread;
  }

  /** A reader with nothing in it holds no memory while it waits, or once it is done. */
  #rest(): void {
    this.queue.clear();
    if (this.ended) this.source.acknowledgeEnd();
  }
}
