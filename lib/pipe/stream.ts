import type { Duplex } from 'node:stream';
import { builtin } from '../core/builtin.js';
import { checkTimeout } from '../core/deadline.js';
import { nextTick, setTimeLimit, type Timer } from '../core/timers.js';
import { checkFunction } from '../core/validate.js';
import { isClosedError } from './iterate.js';

export interface PipeStreamOptions {
  /**
   * Gives a message pipe the half-close that Docker and go-winio use: an empty message ends the readable side, and
   * `end()` sends one once the peer has read the rest. By default empty messages are skipped. No effect on a byte-type
   * pipe.
   */
  emptyMessageEnds?: boolean | undefined;
}

/** A pipe as a stream, with the members of `net.Socket` that HTTP agents and servers use. */
export interface PipeStream extends Duplex {
  readonly bytesRead: number;
  /** The bytes that the pipe has taken. */
  readonly bytesWritten: number;
  /** What `setTimeout` was last given. */
  readonly timeout: number | undefined;
  /** Emits `'timeout'` after this many milliseconds with no read or write, and leaves the stream open. 0 turns it off. */
  setTimeout(timeout: number, callback?: () => void): this;
  /** Does nothing, as on one of Node's own pipes. */
  setKeepAlive(enable?: boolean, initialDelay?: number): this;
  /** Does nothing, as on one of Node's own pipes. */
  setNoDelay(noDelay?: boolean): this;
  /** An empty object, as on one of Node's own pipes. */
  address(): object;
  /** Undoes `unref`. */
  ref(): this;
  /** Lets the process exit while the stream waits for bytes. */
  unref(): this;
  /** Ends the stream, and destroys it once the pipe has taken what was written. */
  destroySoon(): void;
}

/** What a stream needs of its pipe. */
interface Ends {
  readable: boolean;
  writable: boolean;
  readChunk(): Promise<Buffer | null>;
  write(bytes: Uint8Array): Promise<void>;
  drain(): Promise<void>;
  /** Whether a waiting read keeps the process alive. */
  setReferenced(referenced: boolean): void;
  /** Closes the pipe without waiting for writes. */
  destroy(): void;
}

type Done = (error?: Error | null) => void;

async function nextChunk(pipe: Ends, emptyMessageEnds: boolean): Promise<Buffer | null> {
  for (;;) {
    const chunk = await pipe.readChunk();
    if (chunk === null || chunk.length > 0) return chunk;
    if (emptyMessageEnds) return null;
  }
}

async function sendEndMarker(pipe: Ends): Promise<void> {
  try {
    // For a peer that reads in byte mode, as go-winio does, Windows merges an empty message into unread bytes before it.
    await pipe.drain();
    await pipe.write(new Uint8Array(0));
  } catch (error) {
    // A peer that has gone needs no telling, and a pipe that was closed has told it.
    if ((error as NodeJS.ErrnoException).code !== 'EPIPE' && !isClosedError(error)) throw error;
  }
}

// In a function, so that `node:stream` is loaded on first use.
function defineStream() {
  return class extends builtin('node:stream').Duplex implements PipeStream {
    bytesRead = 0;
    bytesWritten = 0;
    timeout: number | undefined;
    readonly #pipe: Ends;
    readonly #emptyMessageEnds: boolean;
    #idleTimer: Timer | undefined;

    constructor(pipe: Ends, emptyMessageEnds: boolean) {
      // Node documents `readable` and `writable`, but its types lack them.
      const sides = { readable: pipe.readable, writable: pipe.writable, allowHalfOpen: emptyMessageEnds };
      super(sides);
      this.#pipe = pipe;
      this.#emptyMessageEnds = emptyMessageEnds;
    }

    setTimeout(timeout: number, callback?: () => void): this {
      if (this.destroyed) return this;
      checkTimeout('timeout', timeout ?? null);
      if (callback !== undefined) checkFunction('callback', callback);
      this.timeout = timeout;
      this.#idleTimer?.close();
      const expires = timeout > 0 && timeout < Infinity;
      this.#idleTimer = expires ? setTimeLimit(() => this.emit('timeout'), timeout).unref() : undefined;
      if (callback === undefined) return this;
      return timeout === 0 ? this.off('timeout', callback) : this.once('timeout', callback);
    }

    setKeepAlive(): this {
      return this;
    }

    setNoDelay(): this {
      return this;
    }

    address(): object {
      return {};
    }

    ref(): this {
      this.#pipe.setReferenced(true);
      return this;
    }

    unref(): this {
      this.#pipe.setReferenced(false);
      return this;
    }

    destroySoon(): void {
      if (this.writable) this.end();
      if (this.writableFinished) this.destroy();
      else this.once('finish', () => this.destroy());
    }

    override _read(): void {
      // Out of the promise, so that what a listener throws is an ordinary uncaught exception.
      nextChunk(this.#pipe, this.#emptyMessageEnds).then(
        (chunk) => nextTick(() => this.#onChunk(chunk)),
        (error: Error) => this.destroy(isClosedError(error) ? undefined : error),
      );
    }

    override _write(chunk: Buffer, _encoding: string, done: Done): void {
      // The peer could take an empty message for the end.
      if (chunk.length === 0) return done();
      this.#idleTimer?.refresh();
      this.#pipe.write(chunk).then(() => {
        this.bytesWritten += chunk.length;
        this.#idleTimer?.refresh();
        nextTick(done);
      }, done);
    }

    override _final(done: Done): void {
      if (this.#emptyMessageEnds) sendEndMarker(this.#pipe).then(() => nextTick(done), done);
      else done();
    }

    override _destroy(error: Error | null, done: Done): void {
      this.#idleTimer?.close();
      this.#idleTimer = undefined;
      this.#pipe.destroy();
      done(error);
    }

    #onChunk(chunk: Buffer | null): void {
      this.bytesRead += chunk?.length ?? 0;
      this.#idleTimer?.refresh();
      this.push(chunk);
    }
  };
}

let Stream: (new (pipe: Ends, emptyMessageEnds: boolean) => PipeStream) | undefined;

export function createStream(pipe: Ends, emptyMessageEnds: boolean): PipeStream {
  Stream ??= defineStream();
  return new Stream(pipe, emptyMessageEnds);
}
