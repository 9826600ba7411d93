// What Node's streams tell through public getters, for the libraries that keep it private: readable-stream 2 and 3, and
// streamx. Reader and PooledBuffer use this, so it must import nothing from the peek family.
import type { Http2ServerRequest, Http2Stream } from 'node:http2';
import type { Readable, Writable } from 'node:stream';

interface Privates {
  _readableState?: {
    length?: number;
    highWaterMark: number;
    objectMode: boolean;
    encoding: BufferEncoding | null;
    flowing: boolean | null;
    /** In streamx, that `'end'` was emitted. */
    ended: boolean;
    endEmitted?: boolean;
    /** Not in readable-stream 2. */
    emitClose?: boolean;
    /** Only in streamx. */
    error?: NodeJS.ErrnoException | null;
  } | null;
  _writableState?: {
    ending?: boolean;
    ended?: boolean;
    pendingcb?: number;
    error?: NodeJS.ErrnoException | null;
  } | null;
}

const privatesOf = (stream: object): Privates => stream;

/** Whether a stream reads as Node's do, which those of `readable-stream` do too. */
export function readsLikeNode(stream: object): boolean {
  return typeof ((stream as Readable).readableLength ?? privatesOf(stream)._readableState?.length) === 'number';
}

/** True for readable-stream 2 and 3, which keep no record of an error. */
export function isOldReadable(stream: Readable): boolean {
  return stream.readableEnded === undefined && privatesOf(stream)._readableState?.endEmitted !== undefined;
}

export type ReadableFacts = Pick<
  Readable,
  'readableLength' | 'readableEnded' | 'readableObjectMode' | 'readableEncoding' | 'readableHighWaterMark'
>;

/** The stream itself, or the getters that it lacks. */
export function factsOf(stream: Readable): ReadableFacts {
  if (!isOldReadable(stream)) return stream;
  const state = privatesOf(stream)._readableState!;
  return {
    readableObjectMode: state.objectMode,
    get readableLength() {
      return state.length!;
    },
    get readableEnded() {
      return state.endEmitted!;
    },
    get readableEncoding() {
      return state.encoding;
    },
    get readableHighWaterMark() {
      return state.highWaterMark;
    },
  };
}

/** Whether an old readable's source has given its last byte. Version 2 says so of a destroyed one too, which proves nothing. */
export function oldReadableIsWhole(stream: Readable): boolean {
  const { ended, endEmitted, emitClose } = privatesOf(stream)._readableState!;
  return endEmitted === true || (ended && (emitClose !== undefined || !stream.destroyed));
}

/** Stops an old readable's flow, as a `'readable'` listener does in Node. Gives the function that undoes it. */
export function stopOldFlow(stream: Readable): () => void {
  const state = privatesOf(stream)._readableState!;
  const wasPaused = state.flowing === false;
  stream.pause();
  return () => {
    if (wasPaused || state.flowing !== false) return;
    state.flowing = null;
    if (stream.listenerCount('data') > 0) stream.resume();
  };
}

/** `read(n)` raises a lower high-water mark to `n`, and Node has no public way to lower it again. */
export function restoreHighWaterMark(stream: Readable, mark: number): void {
  const state = privatesOf(stream)._readableState;
  if (state && state.highWaterMark > mark) state.highWaterMark = mark;
}

/** How a streamx stream has finished, if it has. It does not say so again to a listener that comes late. */
export function outcomeOfStreamx(stream: object): { ended: boolean; error: Error | undefined } {
  const { _readableState: reading, _writableState: writing } = privatesOf(stream);
  const ended = reading?.ended === true;
  const error = (reading ?? writing)?.error;
  return { ended, error: error?.code === 'STREAM_DESTROYED' ? undefined : (error ?? undefined) };
}

/** Whether `end()` was called. */
export function writingHasEnded(stream: Writable): boolean {
  const state = privatesOf(stream)._writableState;
  return stream.writableEnded ?? (state?.ending === true || state?.ended === true);
}

/** Whether a stream calls back for each write, as Node's `Writable` and those of `readable-stream` do. */
export function confirmsWrites(stream: Writable): boolean {
  return privatesOf(stream)._writableState?.pendingcb !== undefined;
}

/** The HTTP/2 stream that this is, or that is behind this request or response. */
function http2StreamOf(stream: object): Http2Stream | undefined {
  const message = stream as Partial<Http2ServerRequest & Http2Stream>;
  return message.rstCode !== undefined ? (stream as Http2Stream) : message.stream;
}

/** Whether an HTTP/2 stream was reset with an error code, as it is when it loses its connection. */
export function wasReset(stream: object): boolean {
  return Boolean(http2StreamOf(stream)?.rstCode);
}

/** Whether the end that an HTTP/2 stream shows may not be its peer's. Node also ends one that is reset or destroyed. */
export function http2WasCut(stream: Readable): boolean {
  return wasReset(stream) || (stream.destroyed && !stream.readableEnded && 'rstCode' in stream);
}

/** Whether an HTTP/2 stream or its session has closed. Node then destroys the stream, and may give no error. */
export function http2HasClosed(stream: object): boolean {
  const http2 = http2StreamOf(stream);
  return http2?.rstCode !== undefined && (http2.closed || http2.session?.destroyed === true);
}
