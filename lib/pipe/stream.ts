import type { Duplex } from 'node:stream';
import { builtin } from '../core/builtin.js';
import { nextTick } from '../core/timers.js';
import { isClosedError } from './iterate.js';

export interface PipeStreamOptions {
  /**
   * Gives a message pipe the half-close that Docker and go-winio use: an empty message ends the readable side, and
   * `end()` sends one. By default empty messages are skipped. No effect on a byte-type pipe.
   */
  emptyMessageEnds?: boolean | undefined;
}

/** What a stream needs of its pipe. */
interface Ends {
  readable: boolean;
  writable: boolean;
  readChunk(): Promise<Buffer | null>;
  write(bytes: Uint8Array): Promise<void>;
  /** Closes the pipe without waiting for writes. */
  destroy(): void;
}

export function createStream(pipe: Ends, emptyMessageEnds: boolean): Duplex {
  async function nextChunk(): Promise<Buffer | null> {
    for (;;) {
      const chunk = await pipe.readChunk();
      if (chunk === null || chunk.length > 0) return chunk;
      if (emptyMessageEnds) return null;
    }
  }

  // Node documents `readable` and `writable`, but its types lack them.
  const sides = { readable: pipe.readable, writable: pipe.writable, allowHalfOpen: emptyMessageEnds };
  const stream: Duplex = new (builtin('node:stream').Duplex)({
    ...sides,
    read() {
      // Out of the promise, so that what a listener throws is an ordinary uncaught exception.
      nextChunk().then(
        (chunk) => nextTick(() => stream.push(chunk)),
        (error: Error) => stream.destroy(isClosedError(error) ? undefined : error),
      );
    },
    write(chunk: Buffer, _encoding, done) {
      // The peer could take an empty message for the end.
      if (chunk.length === 0) return done();
      pipe.write(chunk).then(() => nextTick(done), done);
    },
    final(done) {
      if (!emptyMessageEnds) return done();
      // A peer that has gone needs no telling.
      const finish = (error?: NodeJS.ErrnoException | void) => done(error && error.code !== 'EPIPE' ? error : null);
      pipe.write(new Uint8Array(0)).then(finish, finish);
    },
    destroy(error, done) {
      pipe.destroy();
      done(error);
    },
  });
  return stream;
}
