import type { Readable } from 'node:stream';
import { NO_BYTES } from '../../pool/byte-queue.js';
import { setImmediate } from '../../core/timers.js';
import { factsOf } from '../../internals/stream-facts.js';
import { replaceMethod } from '../replace-method.js';

/** Whether nothing is buffered and nothing will come. In object mode that is only known once `'end'` was emitted. */
export function isExhausted(stream: Readable): boolean {
  const facts = factsOf(stream);
  if (facts.readableEnded) return true;
  if (facts.readableLength > 0 || facts.readableObjectMode) return false;
  // In byte mode an empty `unshift` changes nothing and, like `push`, tells whether the stream takes more.
  return (stream.unshift(NO_BYTES) as unknown) === false;
}

/**
 * A stream takes no bytes back once it has emitted `'end'`, which any `read` of an exhausted stream brings on. A socket
 * calls `read(0)` by itself when a FIN arrives. This holds such calls back while bytes from the stream are unconsumed,
 * as Node would if they were still in its buffer.
 */
export class EndGuard {
  readonly #stream: Readable;
  readonly #hasUnconsumed: () => boolean;
  readonly #restoreRead: () => void;
  #active = true;
  #scheduled = false;

  constructor(stream: Readable, hasUnconsumed: () => boolean) {
    this.#stream = stream;
    this.#hasUnconsumed = hasUnconsumed;
    const read = stream.read.bind(stream);
    this.#restoreRead = replaceMethod(stream, 'read', (size): unknown => {
      if (size !== 0 || !this.#active || !isExhausted(stream)) return read(size);
      this.endSoon();
      return null;
    });
  }

  /** Lets an exhausted stream end on the next turn, unless bytes are unconsumed or have been put back by then. */
  endSoon(): void {
    if (this.#scheduled || factsOf(this.#stream).readableEnded || !isExhausted(this.#stream)) return;
    this.#scheduled = true;
    setImmediate(() => {
      this.#scheduled = false;
      if (!this.#hasUnconsumed()) this.endNow();
    });
  }

  endNow(): void {
    const active = this.#active;
    this.#active = false;
    this.#stream.read(0);
    this.#active = active;
  }

  remove(): void {
    this.#active = false;
    this.#restoreRead();
    this.endSoon();
  }
}
