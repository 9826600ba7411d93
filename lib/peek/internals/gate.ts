import type { Readable } from 'node:stream';
import { addQuietly, keepUnconsumed, stateOf, type AddChunk } from './stream.js';

export interface GateKeeper {
  /** How many buffered bytes the waiting calls need; 0 when none waits. */
  readonly need: number;
  /** The stream may have changed. Looks at it on the next tick. */
  poke(): void;
  /** Bytes were put in front of those already seen. */
  restart(): void;
  /** Settles the calls that the bytes at hand are enough for. */
  serve(): void;
}

type Methods = Pick<Readable, 'read' | 'push' | 'unshift' | 'destroy'>;

/**
 * Keeps a stream's readers away from its buffer, and reports what is added to it.
 *
 * It stands in for four methods rather than pausing the stream or listening for `'readable'`. Both of those change what
 * `readableFlowing` and `isPaused()` say, and `pipe` and `resume()` would undo them in mid-wait.
 */
export class Gate {
  readonly #stream: Readable;
  readonly #originals: Methods;
  readonly #standIns: Methods;
  readonly #ownBefore: boolean[];
  readonly #undoConsuming: (() => void) | undefined;
  #shut = true;
  /** Someone else's read is unanswered. */
  #owesRead: boolean;

  /** `earlier` is a gate on the same stream that was opened and has not caught up. */
  constructor(stream: Readable, keeper: GateKeeper, earlier: Gate | undefined) {
    const state = stateOf(stream);
    const { read, push, unshift, destroy } = stream as unknown as Record<keyof Methods, (...args: unknown[]) => never>;
    this.#stream = stream;
    this.#originals = { read, push, unshift, destroy };
    this.#ownBefore = Object.keys(this.#originals).map((name) => Object.hasOwn(stream, name));
    this.#undoConsuming = keepUnconsumed(stream);
    this.#owesRead = earlier === undefined ? state.reading : earlier.#owesRead;

    const add = (method: AddChunk, chunk: unknown, encoding?: BufferEncoding) =>
      this.#shut ? addQuietly(stream, method, chunk, encoding) : method.call(stream, chunk, encoding) === true;

    this.#standIns = {
      read: (size) => {
        // Once no call waits, only the flow is still held back.
        if (!this.#shut || (keeper.need === 0 && state.flowing !== true)) return read.call(stream, size);
        // Node itself calls `read(0)` to read ahead, and after the last chunk.
        if (size !== 0 || !(state.readingMore || state.ended)) this.#owesRead = true;
        keeper.poke();
        return null;
      },
      push: (chunk, encoding) => {
        keeper.poke();
        return add(push, chunk, encoding) || (!state.ended && state.length < keeper.need);
      },
      unshift: (chunk, encoding) => {
        add(unshift, chunk, encoding);
        keeper.restart();
      },
      destroy: (...args) => {
        if (args[0] && this.#shut && !state.destroyed) {
          // Bytes that came before an error are delivered first: to the peeks, then to the listeners they were kept from.
          keeper.serve();
          while (state.flowing === true && state.length > 0 && read.call(stream) !== null);
        }
        keeper.poke();
        return destroy.apply(stream, args);
      },
    };
    Object.assign(stream, this.#standIns);
  }

  get isShut(): boolean {
    return this.#shut;
  }

  /** Adds bytes that were taken from the stream's source by other means. */
  append(chunk: Buffer): void {
    addQuietly(this.#stream, this.#originals.push, chunk);
  }

  /** Gives the stream its methods back. Call `catchUp()` afterwards. */
  open(): void {
    if (!this.#shut) return;
    this.#shut = false;
    const stream = this.#stream as unknown as Record<string, unknown>;
    const names = Object.keys(this.#originals) as (keyof Methods)[];
    // Newest first: V8 can then undo the change of shape.
    for (let i = names.length - 1; i >= 0; i--) {
      const name = names[i]!;
      // A stand-in that someone has wrapped since stays in place, and now passes everything through.
      if (stream[name] !== this.#standIns[name]) continue;
      if (this.#ownBefore[i]) stream[name] = this.#originals[name];
      else delete stream[name];
    }
    if (!this.#owesRead) this.#undoConsuming?.();
  }

  /** Does for the stream's readers what they were refused. */
  catchUp(): void {
    const stream = this.#stream;
    const state = stateOf(stream);
    if (state.destroyed || state.endEmitted) return;
    const listening = stream.listenerCount('readable') > 0;
    if (state.flowing === true) while (state.flowing && stream.read() !== null);
    else if (listening && (state.length > 0 || state.ended)) stream.emit('readable');
    else if (listening || this.#owesRead) stream.read(0);
  }
}
