// A Readable's own buffer, reached without `read()`: that call emits 'data' even on a paused stream, can emit 'end', and
// marks the stream as disturbed.
import type { Readable } from 'node:stream';
import { builtin } from '../core/builtin.js';
import { copyRange } from '../core/bytes.js';

interface ListNode {
  data: Buffer;
  next: ListNode | null;
}

/** The buffer of the `readable-stream` package. Node's own is an array that starts at `bufferIndex`. */
interface ChunkList {
  head: ListNode | null;
  shift(): void;
}

export interface StreamState {
  buffer: (Buffer | null)[] | ChunkList;
  bufferIndex: number;
  /** While a `'data'` listener runs, newer versions of Node can keep the next chunk here. `length` counts it. */
  fastChunk?: Buffer | null;
  length: number;
  readonly highWaterMark: number;
  readonly objectMode: boolean;
  readonly decoder: unknown;
  readonly flowing: boolean | null;
  readonly constructed?: boolean;
  /** The source has given its last byte. Some may still be buffered. */
  readonly ended: boolean;
  readonly endEmitted: boolean;
  readonly destroyed: boolean;
  readonly errored?: Error | null;
  readonly errorEmitted?: boolean;
  /** A `_read` has not been answered yet. */
  reading: boolean;
  /** Set while the stream reads ahead by itself; it then schedules no more of that. */
  readingMore: boolean;
  /** Keeps chunks from going straight to `'data'` listeners: they get them only through `read()`. */
  sync: boolean;
  needReadable: boolean;
  /** Set while a `'readable'` event is on its way; no other is scheduled then. */
  emittedReadable: boolean;
}

export function stateOf(stream: Readable): StreamState {
  return (stream as Readable & { _readableState: StreamState })._readableState;
}

/** Puts every buffered chunk in `state.buffer`, where Node also looks before it hands one on. */
export function gather(state: StreamState): void {
  // Putting nothing back makes Node do it, and keep its own flags in step.
  if (state.fastChunk) builtin('node:stream').Readable.prototype.unshift.call({ _readableState: state }, '');
}

/** The buffered chunks, from `bufferIndex` on. Those beyond the first `length` bytes may be left out. */
function chunksOf(state: StreamState, length: number): (Buffer | null)[] {
  gather(state);
  if (Array.isArray(state.buffer)) return state.buffer;
  const chunks = [];
  for (let node = state.buffer.head; node !== null && length > 0; node = node.next) {
    chunks.push(node.data);
    length -= node.data.length;
  }
  return chunks;
}

/** Copies the buffered bytes from `start` to `end` to the same place in `target`, and perhaps those before them. */
export function copyBuffered(state: StreamState, target: Uint8Array, start: number, end: number): void {
  const fromFront = start <= state.length - end;
  const chunks = chunksOf(state, fromFront ? end : state.length);
  if (fromFront) {
    for (let i = state.bufferIndex ?? 0, offset = 0; offset < end; offset += chunks[i++]!.length) {
      copyRange(chunks[i]!, 0, Math.min(chunks[i]!.length, end - offset), target, offset);
    }
    return;
  }
  // From the back, so that following a stream as it grows costs only what is new.
  for (let i = chunks.length - 1, offset = state.length; offset > start; i--) {
    const chunk = chunks[i]!;
    offset -= chunk.length;
    const from = Math.max(start - offset, 0);
    const to = Math.min(end - offset, chunk.length);
    if (from < to) copyRange(chunk, from, to, target, offset + from);
  }
}

/** Removes the first `count` buffered bytes, with no event, and gives them as views of the stream's chunks. */
export function takeBuffered(stream: Readable, count = stateOf(stream).length): Buffer[] {
  const state = stateOf(stream);
  gather(state);
  const { buffer } = state;
  const isArray = Array.isArray(buffer);
  const taken = [];
  state.length -= count;
  while (count > 0) {
    const chunk = isArray ? buffer[state.bufferIndex]! : buffer.head!.data;
    if (chunk.length > count) {
      if (isArray) buffer[state.bufferIndex] = chunk.subarray(count);
      else buffer.head!.data = chunk.subarray(count);
      taken.push(chunk.subarray(0, count));
      break;
    }
    if (isArray) buffer[state.bufferIndex++] = null;
    else buffer.shift();
    taken.push(chunk);
    count -= chunk.length;
  }
  // Node compacts the array only in `read()`.
  if (isArray && state.bufferIndex * 2 > buffer.length) {
    buffer.splice(0, state.bufferIndex);
    state.bufferIndex = 0;
  }
  return taken;
}

export type AddChunk = (this: Readable, chunk: unknown, encoding?: BufferEncoding) => boolean | void;

/** Runs `add`, which gives the stream a chunk, so that the chunk is buffered: no `'data'`, and no reading ahead. */
function buffering<Result>(state: StreamState, add: () => Result): Result {
  const { sync, readingMore } = state;
  state.sync = state.readingMore = true;
  try {
    return add();
  } finally {
    state.sync = sync;
    state.readingMore = readingMore;
  }
}

/** Calls a stream's `push` or `unshift`, and tells none of its readers. */
export function addQuietly(stream: Readable, add: AddChunk, chunk: unknown, encoding?: BufferEncoding): boolean {
  const state = stateOf(stream);
  const { emittedReadable } = state;
  state.emittedReadable = true;
  try {
    return buffering(state, () => add.call(stream, chunk, encoding) === true);
  } finally {
    state.emittedReadable = emittedReadable;
  }
}

/** Fewer free slots than the 1024 at which `read()` removes them. */
const HEADROOM = 1000;

/** Puts a chunk in front of the buffer. Whoever is reading the stream gets it on a later tick. */
export function prepend(stream: Readable, chunk: Buffer): void {
  const state = stateOf(stream);
  if (state.flowing === true || stream.listenerCount('readable') > 0) state.needReadable = true;
  const { buffer } = state;
  if (Array.isArray(buffer) && state.bufferIndex === 0 && buffer.length > HEADROOM) {
    // With no free slot in front, Node moves every chunk along for each that is put back.
    buffer.unshift(...new Array<null>(HEADROOM).fill(null));
    state.bufferIndex = HEADROOM;
  }
  buffering(state, () => stream.unshift(chunk));
}

/** Asks the stream's source for another chunk, whatever the high-water mark says. False if it is asked already. */
export function askSource(stream: Readable): boolean {
  const state = stateOf(stream);
  // A stream that is still opening calls `read(0)` when it is ready, if this is set.
  state.needReadable = true;
  if (state.reading || state.ended || state.destroyed || state.errored || state.constructed === false) return false;
  const { sync } = state;
  state.reading = state.sync = true;
  try {
    stream._read(state.highWaterMark);
  } catch (error) {
    stream.destroy(error as Error);
  }
  state.sync = sync;
  return true;
}

let understood: boolean | undefined;

/** Tries the functions above on a stream of this runtime, once. They would give wrong bytes on another layout. */
export function streamsAreUnderstood(): boolean {
  if (understood !== undefined) return understood;
  try {
    const stream: Readable = new (builtin('node:stream').Readable)({ read: () => stream.push('cd') });
    const state = stateOf(stream);
    const seen = Buffer.alloc(3);
    state.readingMore = true;
    askSource(stream);
    prepend(stream, Buffer.from('ab'));
    takeBuffered(stream, 1);
    copyBuffered(state, seen, 0, state.length);
    understood = seen.toString() === 'bcd' && !state.reading && String(stream.read(3)) === 'bcd';
    stream.destroy();
  } catch {
    understood = false;
  }
  return understood;
}
