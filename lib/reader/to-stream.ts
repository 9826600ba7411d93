import type { Readable } from 'node:stream';
import { builtin } from '../core/builtin.js';

/**
 * A `Readable` of the chunks that `next` gives until `null`. `close` runs when it is destroyed, as it is at its end;
 * `complete` tells which.
 */
export function chunkStream(
  next: () => Promise<Buffer | null>,
  close: (complete: boolean, error: Error | null) => Promise<void>,
): Readable {
  return new (builtin('node:stream').Readable)({
    // An error drops what a stream has buffered, so this one must not read ahead.
    highWaterMark: 0,
    read() {
      next()
        .then((chunk) => this.push(chunk))
        .catch((error: Error) => this.destroy(error));
    },
    destroy(error, done) {
      close(this.readableEnded, error).then(
        () => done(error),
        (closeError: Error) => done(error ?? closeError),
      );
    },
  });
}
