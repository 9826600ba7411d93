import type { Readable } from 'node:stream';
import type { ReadableStream } from 'node:stream/web';
import { invalidType } from '../../core/errors.js';
import { checkBytes } from '../../core/validate.js';
import type { BufferPool } from '../../pool/buffer-pool.js';
import { hasMethods } from '../../core/callbacks.js';
import { readsLikeNode } from '../../internals/stream-facts.js';
import { asBytes, type Binary } from './as-bytes.js';
import { EmitterSource, type EmitterStream } from './emitter-source.js';
import { IteratorSource } from './iterator-source.js';
import { type PullFunction, PullSource } from './pull-source.js';
import { Source } from './source.js';
import { StreamSource } from './stream-source.js';
import { WebSource } from './web-source.js';

/** A web stream, by its shape: the DOM's type and Node's do not accept each other. */
interface WebStream {
  getReader(): { read(): Promise<{ done: boolean; value?: Binary | string | undefined }> };
}

/** Anything that bytes can be read from. Strings count as UTF-8. A chunk's memory may be reused for the next chunk. */
export type ByteSource =
  | Readable
  | WebStream
  | { stream(): WebStream; readonly size: number }
  | Iterable<Binary | string>
  | AsyncIterable<Binary | string>
  | Binary
  | string
  | PullFunction;

/** Checks a source without touching it, and gives the function that starts on it. `size` is for a pull function. */
export function sourceOpener(value: unknown, pool: BufferPool, size: number): () => Source {
  if (value instanceof Source) return () => value;
  if (typeof value === 'function') return () => new PullSource(value as PullFunction, pool, size);
  if (hasMethods<Readable>(value, 'read', 'on', 'unshift', 'destroy') && readsLikeNode(value)) {
    return () => new StreamSource(value);
  }
  if (hasMethods<EmitterStream>(value, 'read', 'on', 'pause', 'resume', 'destroy'))
    return () => new EmitterSource(value);
  if (hasMethods<ReadableStream<unknown>>(value, 'getReader')) return () => new WebSource(value);
  if (hasMethods<Blob>(value, 'stream', 'slice')) return () => new WebSource(value.stream());
  const whole = typeof value === 'string' ? value : asBytes(value);
  if (whole !== undefined) {
    if (typeof whole !== 'string') checkBytes('source', whole);
    return () => new IteratorSource(whole.length > 0 ? [whole] : []);
  }
  if (
    hasMethods<AsyncIterable<unknown>>(value, Symbol.asyncIterator) ||
    hasMethods<Iterable<unknown>>(value, Symbol.iterator)
  ) {
    return () => new IteratorSource(value);
  }
  throw invalidType('source', 'a readable stream, bytes, a Blob, a string, an iterable of bytes or a function', value);
}

export function toSource(value: unknown, pool: BufferPool, size: number): Source {
  return sourceOpener(value, pool, size)();
}
