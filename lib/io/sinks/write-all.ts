import type { WaitOptions } from '../../core/deadline.js';
import { END, WAIT } from '../../core/call-queue.js';
import type { Owner, StepQueue } from '../../core/step-queue.js';
import type { Sink } from './sink.js';
import { type ByteSink, toSink } from './to-sink.js';

export interface Supply extends Owner {
  readonly closed: boolean;
  /** Consumes the next chunk. */
  nextChunk(): Buffer | typeof WAIT | typeof END;
  unread(chunk: Buffer): void;
}

/** Moves chunks to a sink as fast as it takes them, and gives the count of bytes once it has dealt with them all. */
export function writeAll(
  calls: StepQueue,
  supply: Supply,
  destination: ByteSink,
  options: WaitOptions | undefined,
): Promise<number> {
  let sink: Sink | undefined;
  let total = 0;
  let outcome: (() => number) | undefined;

  const step = (): number | typeof WAIT => {
    sink ??= Object.assign(toSink(destination), { onReady: () => calls.wake() });
    while (outcome === undefined) {
      if (!sink.ready()) return WAIT;
      let chunk;
      try {
        chunk = supply.nextChunk();
      } catch (error) {
        // The bytes from before the error get through first.
        outcome = () => {
          throw error;
        };
        break;
      }
      if (chunk === WAIT) return WAIT;
      if (chunk === END) outcome = () => total;
      else write(sink, chunk);
    }
    return sink.flushed() ? outcome() : WAIT;
  };

  const write = (sink: Sink, chunk: Buffer): void => {
    total += chunk.length;
    try {
      sink.write(chunk);
    } catch (error) {
      if (!supply.closed) supply.unread(chunk);
      throw error;
    }
  };

  return calls.run(step, options, { owner: supply, cleanUp: () => sink?.release() });
}
