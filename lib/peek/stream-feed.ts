import type { Readable } from 'node:stream';
import { backOff, type Feed, type FeedOwner } from './feed.js';
import { askSource, stateOf } from './internals/stream.js';

/** How many chunks a source may give at once before timers and I/O get a turn. */
const CHUNKS_PER_TURN = 4096;

/** Lets a stream read into its own buffer. The gate reports each chunk that comes later. */
export class StreamFeed implements Feed {
  readonly ended = false;
  readonly #stream: Readable;
  readonly #owner: FeedOwner;
  #timer: NodeJS.Timeout | undefined;
  #asks = 0;
  #lastBuffered = -1;
  #emptyAnswers = 0;

  constructor(stream: Readable, owner: FeedOwner) {
    this.#stream = stream;
    this.#owner = owner;
  }

  want(_need: number, buffered: number): boolean {
    if (this.#timer !== undefined || stateOf(this.#stream).reading) return false;
    this.#emptyAnswers = buffered === this.#lastBuffered ? this.#emptyAnswers + 1 : 0;
    this.#lastBuffered = buffered;
    // A source that answers with empty chunks has not ended, and must not make this spin.
    const delay = this.#emptyAnswers > 16 ? backOff(this.#emptyAnswers - 16) : ++this.#asks % CHUNKS_PER_TURN ? 0 : 1;
    if (delay === 0) return askSource(this.#stream);
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      if (askSource(this.#stream)) this.#owner.wake();
    }, delay);
    return false;
  }

  stop(): void {
    clearTimeout(this.#timer);
  }
}
