// An HTTP/2 stream tells less than a socket does about how it ends. Node ends it when it is cut off, and destroys it
// before its last write has called back when it is not.
import type { Http2Stream, ServerHttp2Stream } from 'node:http2';
import type { Duplex } from 'node:stream';
import { stateOf } from '../internals/stream.js';

export function isHttp2(stream: Duplex): stream is Http2Stream {
  return typeof (stream as Partial<Http2Stream>).rstCode === 'number';
}

/**
 * Calls back if the stream is reset with no error code before both directions have ended. Node gives no error for that,
 * and then emits an `'end'` like any other. A reset with a code needs no watch: Node destroys the stream.
 */
export function watchSilentReset(stream: Http2Stream, onReset: () => void): void {
  const check = (): void => void (stream.rstCode === 0 && !stream.destroyed && onReset());
  if (stream.aborted) check();
  stream.on('aborted', check);
  const push = stream.push.bind(stream);
  stream.push = (chunk, encoding) => {
    // The peer's own end comes before the stream is closed.
    if (chunk === null && stream.closed && !stateOf(stream).ended) check();
    return push(chunk, encoding);
  };
}

/** Whether the stream will close once it has sent its end. To destroy it before that would put a reset in its place. */
export function willClose(stream: Duplex): boolean {
  return isHttp2(stream) && !stream.destroyed && (stream as ServerHttp2Stream).headersSent;
}
