import type { Readable } from 'node:stream';
import { copyOf } from '../bytes.js';
import { CallQueue, WAIT } from '../pool/call-queue.js';
import { type ByteSink, toSink } from '../pool/sinks/to-sink.js';
import type { ByteSource } from '../pool/sources/to-source.js';
import { booleanOption, checkOptions } from '../validate.js';
import { closedReader } from './cursor.js';
import { Reader } from './reader.js';
import { chunkStream } from './to-stream.js';

export interface TeeOptions {
  /** With `false`, the sink is never ended or destroyed, as suits `process.stdout` or a shared log. */
  end?: boolean | undefined;
}

/**
 * A `Readable` of `source` that copies to `sink` what is read from it, at the pace of the slower side. It ends once the
 * sink has finished. An error on either side, or destroying it early, closes the source and destroys the sink.
 */
export function tee(source: ByteSource, sink: ByteSink, options?: TeeOptions): Readable {
  checkOptions(options);
  const ownsSink = booleanOption('options.end', options?.end, true);
  const copy = toSink(sink);
  let reader: Reader;
  try {
    reader = new Reader(source);
  } catch (error) {
    copy.release();
    throw error;
  }
  const chunks = reader[Symbol.asyncIterator]();
  const calls = new CallQueue();
  const owner = { closed: false };
  let complete = false;
  const until = (state: 'ready' | 'flushed'): Promise<boolean> => calls.run(owner, () => copy[state]() || WAIT);

  const next = async (): Promise<Buffer | null> => {
    await until('ready');
    const result = await chunks.next().catch(async (error: unknown) => {
      // The bytes from before the error get through first.
      if (!owner.closed) await until('flushed');
      throw error;
    });
    if (owner.closed) return null;
    if (!result.done) {
      copy.write(copyOf(result.value));
      return result.value;
    }
    if (ownsSink) copy.end();
    complete = await until('flushed');
    return null;
  };

  const stream = chunkStream(next, (error) => {
    owner.closed = true;
    calls.sweep(closedReader);
    if (ownsSink && !complete) copy.abort?.(error ?? undefined);
    copy.release();
    return reader.close();
  });
  copy.onReady = () => {
    if (copy.failure === undefined) calls.wake();
    else stream.destroy(copy.failure.error as Error);
  };
  return stream;
}
