import type { Readable } from 'node:stream';
import { copyOf } from '../core/bytes.js';
import { closed, unsupported } from '../core/errors.js';
import { checkBytes } from '../core/validate.js';
import { PeekSession } from './session.js';
import { bypassesBuffer, isSocket } from '../internals/socket.js';
import { prepend } from '../internals/stream.js';
import { checkSource, failureOf } from '../internals/source.js';

/**
 * Puts a copy of `bytes` in front of the stream, to be read or peeked at next. They go to the stream's own buffer, so a
 * bare `child.send` does not carry them. Throws `ERR_SOCKPEEK_CLOSED` once the stream has emitted `'end'` or failed,
 * and `ERR_SOCKPEEK_UNSUPPORTED` for a socket with the `onread` option. A call that is waiting sees the bytes too.
 *
 * @example
 * server.on('upgrade', (request, socket, head) => unread(socket, head));
 */
export function unread(source: Readable, bytes: Uint8Array): void {
  const state = checkSource(source);
  checkBytes('bytes', bytes);
  if (bytes.length === 0) return;
  if (state.endEmitted || failureOf(source)) throw closed('Bytes cannot be put back: the stream has ended or closed');
  if (isSocket(source) && bypassesBuffer(source))
    throw unsupported('A socket with "onread" has no buffer to put bytes in');
  prepend(source, copyOf(bytes));
  PeekSession.existing(source)?.restart();
}
