import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { pushJoining } from './chunks.js';
import { isStopped, stopReading } from './socket.js';
import { http2HasClosed } from './stream-facts.js';
import { addQuietly, gather, stateOf } from './stream.js';

export interface ReadLockOwner {
  /** How many buffered bytes the waiting calls need; 0 when none waits. */
  readonly need: number;
  /** The stream may have changed. Looks at it on the next tick. */
  scheduleCheck(): void;
  /** Bytes were put in front of those already seen. */
  restart(): void;
  /** The stream is about to be destroyed, perhaps with an error. Settles the calls that the bytes at hand are enough for. */
  onDestroying(error: unknown): void;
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
  #state: 'locked' | 'locked with readers kept waiting' | 'unlocked' = 'locked';
  /** Someone else's read is unanswered. */
  #owesRead: boolean;

  /** `earlier` is a lock on the same stream that was unlocked and has not caught up. */
  constructor(stream: Readable, owner: ReadLockOwner, earlier: ReadLock | undefined) {
    const state = stateOf(stream);
    const { read, push, unshift, destroy } = stream as unknown as Record<keyof Methods, (...args: unknown[]) => never>;
    this.#stream = stream;
    this.#originals = { read, push, unshift, destroy };
    this.#ownBefore = NAMES.map((name) => Object.hasOwn(stream, name));
    this.#wasStopped = isStopped(stream);
    this.#wasSync = state.sync;
    this.#owesRead = earlier === undefined ? state.reading : earlier.#owesRead;

    this.#standIns = {
      read: (size) => {
        // Once no call waits, only the flow is still held back.
        if (!this.isLocked || (owner.need === 0 && state.flowing !== true)) return read.call(stream, size);
        // Node itself calls `read(0)` to read ahead, and after the last chunk.
        if (size !== 0 || !(state.readingMore || state.ended)) this.#owesRead = true;
        if (size !== 0) this.#state = 'locked with readers kept waiting';
        owner.scheduleCheck();
        return null;
      },
      push: (chunk, encoding) => {
        owner.scheduleCheck();
        const wantsMore = this.isLocked ? this.append(chunk, encoding) : push.call(stream, chunk, encoding);
        return wantsMore || (!state.ended && state.length < owner.need);
      },
      unshift: (chunk, encoding) => {
        if (this.isLocked) addQuietly(stream, unshift, chunk, encoding);
        else unshift.call(stream, chunk, encoding);
        owner.restart();
      },
      destroy: (...args) => {
        if (this.isLocked && !state.destroyed) {
          // Bytes that came before the end are delivered first: to the peeks, then to the readers they were kept from.
          // Not so when a caller has seen its peek's result and refuses the stream.
          const isUnforeseen = owner.need > 0 || http2HasClosed(stream);
          const owesBytes = Boolean(args[0]) || (isUnforeseen && this.#state === 'locked with readers kept waiting');
          owner.onDestroying(args[0]);
          if (owesBytes) this.#deliverBuffered();
        }
        owner.scheduleCheck();
        return destroy.apply(stream, args);
      },
    };
    Object.assign(stream, this.#standIns);
  }

  get isLocked(): boolean {
    return this.#state !== 'unlocked';
  }

  /** Newer versions of Node have a way to `'data'` listeners that passes `read()` by. Any real read opens it again. */
  stopDirectFlow(): void {
    const state = stateOf(this.#stream);
    gather(state);
    state.sync = true;
  }

  /** Adds a chunk at the back of the buffer, and gives what `push` does. */
  append(chunk: unknown, encoding?: BufferEncoding): boolean {
    const state = stateOf(this.#stream);
    if (this.isLocked) this.#state = 'locked with readers kept waiting';
    const wantsMore = pushJoining(state, () => addQuietly(this.#stream, this.#originals.push, chunk, encoding));
    gather(state);
    return wantsMore;
  }

  /** Gives the stream its methods back. Call `catchUp()` afterwards. */
  unlock(): void {
    if (!this.isLocked) return;
    this.#state = 'unlocked';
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

  /** Unlocks, and lets the listeners have what is buffered, and no more. */
  #deliverBuffered(): void {
    const stream = this.#stream;
    const state = stateOf(stream);
    if (state.length === 0 || (state.flowing !== true && stream.listenerCount('readable') === 0)) return;
    this.unlock();
    const { reading } = state;
    state.reading = true;
    if (state.flowing !== true) stream.emit('readable');
    // Not `stream.read`: a listener that peeks puts a new lock on.
    const { read } = this.#originals;
    while (state.flowing === true && state.length > 0 && !state.destroyed && read.call(stream) !== null);
    state.reading = reading;
  }
}
