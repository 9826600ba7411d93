import { NOTHING_YET } from '../addon/binding.js';
import { ENDED, EPIPE, INTERRUPTED, type NativePipes } from '../addon/pipes.js';
import { systemError } from '../core/errors.js';
import type { Outbox } from './outbox.js';
import { Retry } from './retry.js';

const MAX_RETRY_DELAY = 1000;

/**
 * Learns how many of a pipe's messages the peer has read. The addon waits for one pipe at a time, so while several are
 * being drained they interrupt each other, and each asks again after a delay.
 */
export class Drainer {
  readonly #native: NativePipes;
  readonly #id: number;
  readonly #outbox: Outbox;
  readonly #wake: () => void;
  /** The ticket of the last message that the peer is known to have read. */
  #read = 0;
  /** The ticket of the last message that the addon's wait is for, while there is such a wait. */
  #asked: number | undefined;
  /** Exists from when bytes were found unread until they are found read. */
  #retry: Retry | undefined;
  /** Windows tells only the wait that was under way that the peer left bytes unread, so that is remembered. */
  #peerLeftBytes = false;

  constructor(native: NativePipes, id: number, outbox: Outbox, wake: () => void) {
    this.#native = native;
    this.#id = id;
    this.#outbox = outbox;
    this.#wake = wake;
  }

  /** Whether the peer has read a message. If not, a wake-up follows. Throws if it never will. */
  isRead(ticket: number): boolean {
    if (!this.#outbox.isSent(ticket)) return false;
    while (this.#read < ticket) {
      if (this.#retry?.isWaiting || !this.#ask()) return false;
    }
    return true;
  }

  stop(): void {
    this.#retry?.cancel();
  }

  /** Starts or finishes the addon's wait, and says whether it has found the pipe empty. */
  #ask(): boolean {
    const asked = (this.#asked ??= this.#outbox.lastSent);
    let status = this.#peerLeftBytes ? EPIPE : this.#native.drain(this.#id);
    if (status === NOTHING_YET) return false;
    this.#asked = undefined;
    if (status === INTERRUPTED) {
      // The calls that wait keep the process alive, and one that gives up must not.
      (this.#retry ??= new Retry(MAX_RETRY_DELAY)).schedule(this.#wake)?.unref();
      return false;
    }
    // Windows calls a pipe drained once its peer has closed, and most clients close as soon as they have their reply.
    // That is believed, unless bytes were unread at the last look.
    if (status === ENDED) status = this.#retry === undefined ? 0 : EPIPE;
    this.#peerLeftBytes = status === EPIPE;
    if (status < 0) throw systemError(status, 'drain');
    this.#read = asked;
    this.#retry = undefined;
    return true;
  }
}
