import type { NativePipes } from '../addon/pipes.js';
import { NOTHING_YET } from '../addon/binding.js';
import { copyOf } from '../core/bytes.js';
import { overLimit, systemError } from '../core/errors.js';

interface Queued {
  bytes: Buffer;
  next: Queued | undefined;
}

/**
 * The writing side of a pipe. Messages go to the kernel one at a time, since one that waits there takes up non-paged
 * memory. None is ever taken back: the peer may have read its start, and would join that to the next message.
 */
export class Outbox {
  readonly #native: NativePipes;
  readonly #id: number;
  readonly #limit: number;
  #first: Queued | undefined;
  #last: Queued | undefined;
  #queuedBytes = 0;
  /** The count of writes that wait in the kernel. */
  #inFlight = 0;
  #added = 0;
  #sent = 0;
  /** Once a write has failed so do the rest, or the peer would see a gap. */
  #errno = 0;

  constructor(native: NativePipes, id: number, limit: number) {
    this.#native = native;
    this.#id = id;
    this.#limit = limit;
  }

  /** The ticket of the newest message. */
  get lastAdded(): number {
    return this.#added;
  }

  /** The ticket of the newest message that the pipe has taken. */
  get lastSent(): number {
    return this.#sent;
  }

  get isIdle(): boolean {
    return this.#inFlight === 0;
  }

  /** Sends or queues a copy of the bytes, and gives a ticket for `isSent`. */
  add(bytes: Uint8Array): number {
    if (this.#inFlight > 0) {
      if (this.#queuedBytes > this.#limit) throw overLimit('The queue of writes', this.#limit, 'writeLimit');
      const queued = { bytes: copyOf(bytes), next: undefined };
      if (this.#last === undefined) this.#first = queued;
      else this.#last.next = queued;
      this.#last = queued;
      // Empty messages take memory too.
      this.#queuedBytes += bytes.length || 1;
    } else if (this.#errno === 0) {
      this.#note(this.#native.write(this.#id, bytes));
    }
    return ++this.#added;
  }

  /** Whether the pipe has taken a message. Throws if it never will. */
  isSent(ticket: number): boolean {
    if (ticket > this.#sent && this.#errno < 0) throw systemError(this.#errno, 'write');
    return ticket <= this.#sent;
  }

  /** Sends what now fits, and says whether a write has finished. */
  flush(): boolean {
    const before = this.#inFlight;
    while (this.#inFlight > 0) {
      const status = this.#native.finishWrite(this.#id);
      if (status === NOTHING_YET) break;
      this.#inFlight--;
      this.#note(status);
    }
    if (this.#inFlight === before) return false;
    while (this.#inFlight === 0 && this.#first !== undefined) this.#sendFirst(this.#first);
    return true;
  }

  /** Gives the kernel every queued message now, so that they stay ahead of what others write to the pipe. */
  sendAll(): void {
    while (this.#first !== undefined) this.#sendFirst(this.#first);
  }

  /** Drops what is queued. */
  clear(): void {
    this.#first = this.#last = undefined;
    this.#queuedBytes = 0;
    this.#inFlight = 0;
  }

  #sendFirst({ bytes, next }: Queued): void {
    this.#first = next;
    if (next === undefined) this.#last = undefined;
    this.#queuedBytes -= bytes.length || 1;
    this.#note(this.#native.write(this.#id, bytes));
  }

  #note(status: number): void {
    if (status === 0) {
      this.#sent++;
    } else if (status === NOTHING_YET) {
      this.#inFlight++;
    } else {
      this.#errno = status;
      this.clear();
    }
  }
}
