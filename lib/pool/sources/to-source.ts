import type { Readable } from 'node:stream';
import type { ReadableStream } from 'node:stream/web';
import { invalidType } from '../../errors.js';
import { checkBytes, isBytes } from '../../validate.js';
import type { BufferPool } from '../buffer-pool.js';
import { hasMethods } from '../callbacks.js';
import { IteratorSource } from './iterator-source.js';
import { type PullFunction, PullSource } from './pull-source.js';
import { Source } from './source.js';
import { StreamSource } from './stream-source.js';
import { WebSource } from './web-source.js';

/** Anything that bytes can be read from. Strings count as UTF-8. A chunk's memory may be reused for the next chunk. */
export type ByteSource =
  | Readable
  // A web stream, by its shape: the DOM's type and Node's do not accept each other.
  | { getReader(): { read(): Promise<{ done: boolean; value?: Uint8Array | string | undefined }> } }
  | Iterable<Uint8Array | string>
  | AsyncIterable<Uint8Array | string>
  | Uint8Array
  | string
  | PullFunction;

/** `size` is how much a pull function is asked for. */
export function toSource(value: unknown, pool: BufferPool, size: number): Source {
  if (value instanceof Source) return value;
  if (typeof value === 'function') return new PullSource(value as PullFunction, pool, size);
  if (typeof value === 'string' || isBytes(value)) {
    if (typeof value !== 'string') checkBytes('source', value);
    return new IteratorSource((value.length > 0 ? [value] : []).values());
  }
  if (hasMethods<Readable>(value, 'read', 'on', 'unshift', 'destroy')) return new StreamSource(value);
  if (hasMethods<ReadableStream<unknown>>(value, 'getReader')) return new WebSource(value);
  if (hasMethods<AsyncIterable<unknown>>(value, Symbol.asyncIterator)) {
    return new IteratorSource(value[Symbol.asyncIterator]());
  }
  if (hasMethods<Iterable<unknown>>(value, Symbol.iterator) && !ArrayBuffer.isView(value)) {
    return new IteratorSource(value[Symbol.iterator]());
  }
  throw invalidType('source', 'a readable stream, an iterable of bytes, a Uint8Array, a string or a function', value);
}
