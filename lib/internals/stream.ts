// A Readable's own buffer, reached without `read()`: that call emits 'data' even on a paused stream, can emit 'end', and
// marks the stream as disturbed.
import type { Readable } from 'node:stream';
import { builtin } from '../core/builtin.js';
import { unsupported } from '../core/errors.js';
import { type Chunks, copyChunks, makeRoomInFront, takeChunks } from './chunks.js';

export interface StreamState extends Chunks {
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

export function unknownStreams(cause: string): Error {
  return unsupported(`A stream of this runtime cannot be peeked at, because ${cause}. Use a Reader to look ahead`);
}

/** Adding up more chunks than this at every look would not be linear. Node's short cuts are for a buffer of one. */
const MOST_TO_ADD_UP = 8;

/** Whether `length` counts bytes that are not in the buffer. */
function hidesBytes({ buffer, bufferIndex, length, objectMode }: StreamState): boolean {
  if (length === 0 || !Array.isArray(buffer) || buffer.length - bufferIndex > MOST_TO_ADD_UP) return false;
  for (let i = bufferIndex; i < buffer.length; i++) length -= buffer[i]!.length;
  return length !== 0 && !objectMode;
}

/**
 * Makes sure that the buffer holds every chunk. While a stream flows, Node 26 can keep the next one elsewhere. Its own
 * methods have to put that back before they work, so this calls two in a way that does nothing else.
 */
export function gather(state: StreamState): void {
  if (!hidesBytes(state)) return;
  const { prototype } = builtin('node:stream').Readable;
  const standIn = { _readableState: state };
  const { reading, needReadable } = state;
  quietly(state, () => {
    prototype.push.call(standIn, '');
    state.reading = true;
    state.needReadable = false;
    if (state.length > 0) prototype.read.call(standIn, 0);
  });
  state.reading = reading;
  state.needReadable = needReadable;
  if (hidesBytes(state)) throw unknownStreams('it keeps bytes outside its buffer');
}

/** Copies the buffered bytes from `start` to `end` to the same place in `target`. */
export function copyBuffered(state: StreamState, target: Uint8Array, start: number, end: number): void {
  gather(state);
  copyChunks(state, target, start, end);
}

/** Removes the first `count` buffered bytes, with no event, and gives them as views of the stream's chunks. */
export function takeBuffered(stream: Readable, count = stateOf(stream).length): Buffer[] {
  gather(stateOf(stream));
  return takeChunks(stateOf(stream), count);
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

/** Like `buffering`, with no `'readable'` either. */
function quietly<Result>(state: StreamState, add: () => Result): Result {
  const { emittedReadable } = state;
  state.emittedReadable = true;
  try {
    return buffering(state, add);
  } finally {
    state.emittedReadable = emittedReadable;
  }
}

/** Calls a stream's `push` or `unshift`, and tells none of its readers. */
export function addQuietly(stream: Readable, add: AddChunk, chunk: unknown, encoding?: BufferEncoding): boolean {
  return quietly(stateOf(stream), () => add.call(stream, chunk, encoding) === true);
}

/** Puts a chunk in front of the buffer. Whoever is reading the stream gets it on a later tick. */
export function prepend(stream: Readable, chunk: Buffer): void {
  const state = stateOf(stream);
  if (state.flowing === true || stream.listenerCount('readable') > 0) state.needReadable = true;
  gather(state);
  makeRoomInFront(state);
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
