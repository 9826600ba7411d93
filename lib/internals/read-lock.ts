import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { isStopped, stopReading } from './socket.js';
import { addQuietly, gather, stateOf, type AddChunk } from './stream.js';

export interface ReadLockOwner {
  /** How many buffered bytes the waiting calls need; 0 when none waits. */
  readonly need: number;
  /** The stream may have changed. Looks at it on the next tick. */
  scheduleCheck(): void;
  /** Bytes were put in front of those already seen. */
  restart(): void;
  /** The stream is about to be destroyed with this error. Settles the calls that the bytes at hand are enough for. */
  onFailing(error: unknown): void;
}

const NAMES = ['read', 'push', 'unshift', 'destroy'] as const;

type Methods = Pick<Readable, (typeof NAMES)[number]>;

/**
 * Keeps a stream's readers away from its buffer, and reports what is added to it.
 *
 * It stands in for four methods rather than pausing the stream or listening for `'readable'`. Both of those change what
 * `readableFlowing` and `isPaused()` say, and `pipe` and `resume()` would undo them in mid-wait.
 */
export class ReadLock {
  readonly #stream: Readable;
  readonly #originals: Methods;
  readonly #standIns: Methods;
  readonly #ownBefore: boolean[];
  readonly #wasStopped: boolean;
  readonly #wasSync: boolean;
  #shut = true;
  /** Someone else's read is unanswered. */
  #owesRead: boolean;

  /** `earlier` is a gate on the same stream that was opened and has not caught up. */
  constructor(stream: Readable, keeper: ReadLockOwner, earlier: ReadLock | undefined) {
    const state = stateOf(stream);
    const { read, push, unshift, destroy } = stream as unknown as Record<keyof Methods, (...args: unknown[]) => never>;
    this.#stream = stream;
    this.#originals = { read, push, unshift, destroy };
    this.#ownBefore = NAMES.map((name) => Object.hasOwn(stream, name));
    this.#wasStopped = isStopped(stream);
    this.#wasSync = state.sync;
    this.#owesRead = earlier === undefined ? state.reading : earlier.#owesRead;

    const add = (method: AddChunk, chunk: unknown, encoding?: BufferEncoding) =>
      this.#shut ? addQuietly(stream, method, chunk, encoding) : method.call(stream, chunk, encoding) === true;

    this.#standIns = {
      read: (size) => {
        // Once no call waits, only the flow is still held back.
        if (!this.#shut || (keeper.need === 0 && state.flowing !== true)) return read.call(stream, size);
        // Node itself calls `read(0)` to read ahead, and after the last chunk.
        if (size !== 0 || !(state.readingMore || state.ended)) this.#owesRead = true;
        keeper.scheduleCheck();
        return null;
      },
      push: (chunk, encoding) => {
        keeper.scheduleCheck();
        return add(push, chunk, encoding) || (!state.ended && state.length < keeper.need);
      },
      unshift: (chunk, encoding) => {
        add(unshift, chunk, encoding);
        keeper.restart();
      },
      destroy: (...args) => {
        if (args[0] && this.#shut && !state.destroyed) {
          // Bytes that came before an error are delivered first: to the peeks, then to the listeners they were kept from.
          keeper.onFailing(args[0]);
          while (state.flowing === true && state.length > 0 && read.call(stream) !== null);
        }
        keeper.scheduleCheck();
        return destroy.apply(stream, args);
      },
    };
    Object.assign(stream, this.#standIns);
  }

  get isShut(): boolean {
    return this.#shut;
  }

  /** Newer versions of Node have a way to `'data'` listeners that passes `read()` by. Any real read opens it again. */
  closeShortcut(): void {
    const state = stateOf(this.#stream);
    gather(state);
    state.sync = true;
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
    // Newest first: V8 can then undo the change of shape.
    for (let i = NAMES.length - 1; i >= 0; i--) {
      const name = NAMES[i]!;
      // A stand-in that someone has wrapped since stays in place, and now passes everything through.
      if (stream[name] !== this.#standIns[name]) continue;
      if (this.#ownBefore[i]) stream[name] = this.#originals[name];
      else delete stream[name];
    }
    const state = stateOf(this.#stream);
    // A read that only a peek asked for must not keep the process alive.
    if (this.#wasStopped && !this.#owesRead && state.flowing !== true) stopReading(this.#stream as Socket);
    state.sync = this.#wasSync && !state.reading;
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
