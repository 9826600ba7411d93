import type { Readable } from 'node:stream';
import { copyOf } from '../core/bytes.js';
import { sharedPool } from '../pool/buffer-pool.js';
import { END, WAIT } from '../core/call-queue.js';
import { StepQueue } from '../core/step-queue.js';
import { DEFAULT_SIZE } from '../pool/options.js';
import { type ByteSink, toSink } from '../io/sinks/to-sink.js';
import { type ByteSource, toSource } from '../io/sources/to-source.js';
import { booleanOption, checkOptions } from '../core/validate.js';
import { closedReader, Cursor } from './cursor.js';
import { Input } from './input.js';
import { chunkStream } from './to-stream.js';

export interface TeeOptions {
  /** With `false`, the sink is never ended or destroyed, as suits a shared log. That is the default for stdout and stderr. */
  end?: boolean | undefined;
}

/** `fd` is looked at first, because the getters on `process` open what they give. */
function isStandardOutput(sink: unknown): boolean {
  const fd = (sink as { fd?: unknown } | null | undefined)?.fd;
  return (fd === 1 && sink === process.stdout) || (fd === 2 && sink === process.stderr);
}

/**
 * A `Readable` of `source` that copies to `sink` what is read from it, at the pace of the slower side. It ends once the
 * sink has finished. An error on either side, or destroying it early, closes the source and destroys the sink.
 * The stream's reader and the sink each get chunks of their own.
 *
 * @example
 * await pipeline(tee(request, createWriteStream('upload.bin')), parser);
 */
export function tee(source: ByteSource, sink: ByteSink, options?: TeeOptions): Readable {
  checkOptions(options);
  const ownsSink = booleanOption('options.end', options?.end, !isStandardOutput(sink));
  const copy = toSink(sink);
  let cursor: Cursor;
  try {
    cursor = new Cursor(new Input(toSource(source, sharedPool, DEFAULT_SIZE), sharedPool, DEFAULT_SIZE));
  } catch (error) {
    copy.release();
    throw error;
  }
  const calls = new StepQueue();
  let complete = false;
  const until = (state: 'ready' | 'flushed'): Promise<boolean> => calls.run(() => copy[state]() || WAIT, undefined);

  const next = async (): Promise<Buffer | null> => {
    await until('ready');
    const chunk = await cursor.run(cursor.parseChunk, undefined).catch(async (error: unknown) => {
      // The bytes from before the error get through first.
      if (!cursor.closed) await until('flushed');
      throw error;
    });
    if (cursor.closed) return null;
    if (chunk !== END) {
      copy.write(copyOf(chunk));
      return chunk;
    }
    if (ownsSink) copy.end();
    complete = await until('flushed');
    return null;
  };

  const stream = chunkStream(next, async (ended, error) => {
    const close = (): Promise<void> => cursor.closeWithSource();
    const closing = ended && cursor.deferClose(close) ? undefined : close();
    calls.withdraw(closedReader);
    if (ownsSink && !complete) copy.abort?.(error ?? undefined);
    copy.release();
    return closing;
  });
  copy.onReady = () => {
    if (copy.failure === undefined) calls.wake();
    else stream.destroy(copy.failure.error as Error);
  };
  return stream;
}
