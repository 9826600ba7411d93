import type { Writable } from 'node:stream';
import type { WritableStream } from 'node:stream/web';
import { invalidType } from '../../core/errors.js';
import { hasMethods } from '../../core/callbacks.js';
import { FunctionSink } from './function-sink.js';
import type { Sink } from './sink.js';
import { StreamSink } from './stream-sink.js';
import { WebSink } from './web-sink.js';

/**
 * Anything that bytes can be written to; each chunk is the sink's to keep. A function, or a `write` method such as
 * `PooledBuffer`'s, must take the whole chunk, and holds back the next one by returning a promise.
 */
export type ByteSink =
  | Writable
  | { getWriter(): { write(chunk: Uint8Array): Promise<void> } }
  | ((chunk: Buffer) => unknown)
  | { write(chunk: Buffer): unknown };

export function toSink(value: unknown): Sink {
  if (typeof value === 'function') return new FunctionSink(value as (chunk: Buffer) => unknown);
  if (hasMethods<Writable>(value, 'write', 'on', 'end')) return new StreamSink(value);
  if (hasMethods<WritableStream<Uint8Array>>(value, 'getWriter')) return new WebSink(value.getWriter());
  // An emitter with no `end` is the like of a FileHandle, whose `write` may take only part of a chunk.
  if (hasMethods<{ write(chunk: Buffer): unknown }>(value, 'write') && !('on' in value)) {
    return new FunctionSink((chunk) => value.write(chunk));
  }
  throw invalidType('sink', 'a writable stream, a function or a PooledBuffer', value);
}
