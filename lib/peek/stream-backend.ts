import type { Readable } from 'node:stream';
import { backOff, type Backend, type BackendOwner } from './backend.js';
import { askSource, stateOf } from '../internals/stream.js';
import { setTimeout, type Timer } from '../core/timers.js';

/** How many chunks a source may give at once before timers and I/O get a turn. */
const CHUNKS_PER_TURN = 4096;

/** Lets a stream read into its own buffer. The read lock reports each chunk that comes later. */
export class StreamBackend implements Backend {
  readonly ended = false;
  readonly #stream: Readable;
  readonly #owner: BackendOwner;
  #timer: Timer | undefined;
  #asks = 0;
  #lastBuffered = -1;
  #emptyAnswers = 0;

  constructor(stream: Readable, owner: BackendOwner) {
    this.#stream = stream;
    this.#owner = owner;
  }

  want(_need: number, buffered: number): boolean {
    const state = stateOf(this.#stream);
    if (this.#timer !== undefined || state.reading) return false;
    this.#emptyAnswers = buffered === this.#lastBuffered ? this.#emptyAnswers + 1 : 0;
    this.#lastBuffered = buffered;
    // A source that answers with empty chunks has not ended, and must not make this spin.
    const delay = this.#emptyAnswers > 16 ? backOff(this.#emptyAnswers - 16) : ++this.#asks % CHUNKS_PER_TURN ? 0 : 1;
    if (delay === 0) return this.#ask();
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      if (this.#ask()) this.#owner.wake();
    }, delay);
    return false;
  }

  /** Gives true if it is worth looking again. */
  #ask(): boolean {
    const state = stateOf(this.#stream);
    // A stream that is still opening gives no sign when it is ready, if its buffer is full.
    return askSource(this.#stream) || (state.constructed === false && state.length >= state.highWaterMark);
  }

  stop(): void {
    this.#timer?.close();
  }
}
