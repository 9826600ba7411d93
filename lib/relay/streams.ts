// What a relay asks of a stream that may or may not be a socket.
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { binding } from '../addon/binding.js';
import { systemError } from '../core/errors.js';
import { isOverTcp, resetSocket } from '../internals/reset.js';
import { isSocket, lowestNodeHandleOf } from '../internals/socket.js';
import { isHttp2 } from './http2.js';
import { unacknowledged } from './progress.js';

function isTcp(stream: Duplex): stream is Socket {
  return isSocket(stream) && isOverTcp(stream);
}

/** Destroys a stream so that its peer cannot take the failure for a clean end. */
export function abandon(stream: Duplex, error: Error): void {
  if (isSocket(stream)) resetSocket(stream, error);
  else stream.destroy(error);
}

/** The bytes in the kernel that a reset would throw away, or `undefined` where there is no way to ask. */
export function undelivered(stream: Duplex): number | undefined {
  if (!isTcp(stream) || stream.connecting) return 0;
  return unacknowledged(lowestNodeHandleOf(stream)!.fd);
}

/** Calls back once all that was written so far has left the stream's buffer. It stays silent if the stream fails. */
export function afterWrites(stream: Duplex, callback: () => void): void {
  stream.write(Buffer.alloc(0), (error) => {
    if (!error && !stream.destroyed) callback();
  });
}

/** Passes an end on. */
export function endSink(stream: Duplex): void {
  if (stream.writableEnded) return;
  // If the end went with the last write, Node would destroy the stream with no 'finish', just as it does at a reset.
  if (isHttp2(stream) && stream.writableLength > 0) afterWrites(stream, () => stream.end());
  else stream.end();
}

/** Takes a socket's pending error. Gives 0 if there is none, or `undefined` where there is no way to ask. */
function takeError(stream: Duplex): number | undefined {
  const handle = isSocket(stream) ? lowestNodeHandleOf(stream) : undefined;
  const addon = handle && binding();
  // Windows gives no descriptor here, and elsewhere it can be a FIFO's or a terminal's.
  if (!addon || !(handle.fd >= 0) || addon.locate(handle.fd, isTcp(stream), handle) < 0) return undefined;
  return addon.takeError(handle.fd);
}

/**
 * Calls back if the `'end'` that a stream has just emitted is real, and otherwise destroys the stream with its error.
 * When bytes and a reset arrive together, libuv reads the bytes and reports an end, and the error stays on the socket.
 */
export function confirmEnd(stream: Duplex, callback: () => void): void {
  const errno = takeError(stream);
  if (errno !== undefined && errno < 0) return void stream.destroy(systemError(errno, 'read'));
  // On TCP an empty write also finds the error. Behind other writes it could wait for ever, and they will find it too.
  const mustWrite = errno === undefined && isTcp(stream) && stream.writable && stream.writableLength === 0;
  if (mustWrite) afterWrites(stream, callback);
  else callback();
}
