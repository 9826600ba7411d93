import type { Duplex } from 'node:stream';
import { closed } from '../core/errors.js';
import { wasReset } from '../internals/stream-facts.js';
import { takeBuffered } from '../internals/stream.js';
import type { Direction } from './progress.js';
import { abandon, confirmEnd, undelivered } from './streams.js';

export interface FlowListener {
  /** The flow's source has no more to give, and all that it gave has been written to the sink. */
  onEnded(flow: Flow): void;
  /** A stream has failed. Unless it is destroyed, bytes may still come from it. */
  onBroken(stream: Duplex, error: Error): void;
}

/** From `a` to `b`, and from `b` to `a`. */
export type Flows = readonly [Flow, Flow];

/** One direction of a relay. It can move the bytes itself, through Node's streams, or count those that a splice moves. */
export class Flow implements Direction {
  ended = false;
  /** Gives the count of bytes that went round the streams. */
  spliced: (() => number) | undefined;
  #piped = 0;
  #stopped = false;

  constructor(
    readonly source: Duplex,
    readonly sink: Duplex,
    readonly listener: FlowListener,
  ) {}

  get bytes(): number {
    return this.#piped + (this.spliced?.() ?? 0);
  }

  get buffered(): number {
    return this.sink.writableLength;
  }

  get inKernel(): number | undefined {
    return undelivered(this.sink);
  }

  pipe(): void {
    if (this.#stopped) return;
    if (this.source.readableEnded) return this.end();
    // A stream does not flow while it has one of these, and an async iterator leaves its own behind.
    if (this.source.listenerCount('readable') > 0) this.source.removeAllListeners('readable');
    this.sink.on('drain', this.#onDrain);
    // First in line, since another listener may destroy the stream.
    this.source.prependListener('end', this.#onEnd);
    this.source.on('data', this.#onData).resume();
  }

  /** Moves no more bytes through the streams. */
  stop(): void {
    this.#stopped = true;
    this.sink.off('drain', this.#onDrain);
    this.source.off('data', this.#onData).off('end', this.#onEnd).pause();
  }

  /** Writes what the source has buffered, which a destroyed stream still holds. */
  forwardBuffered(): void {
    if (!this.sink.writableEnded) takeBuffered(this.source).forEach(this.#onData);
  }

  end(): void {
    if (this.ended) return;
    this.ended = true;
    this.listener.onEnded(this);
  }

  readonly #onData = (chunk: Buffer): void => {
    if (this.sink.writableEnded) {
      this.stop();
      return abandon(this.source, closed('Bytes arrived for a stream that had already been ended'));
    }
    this.#piped += chunk.length;
    if (!this.sink.write(chunk)) this.source.pause();
  };

  readonly #onDrain = (): void => void this.source.resume();

  readonly #onEnd = (): void => {
    // An HTTP/2 stream that is cut off emits 'end' on its way to 'close'.
    if (this.source.destroyed || wasReset(this.source)) return;
    // A splice finds only real ends, and reports a reset behind one if the error is left on the socket.
    if (this.spliced !== undefined) this.end();
    else confirmEnd(this.source, () => this.end());
  };
}
