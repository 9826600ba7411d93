// What a socket's owner does so that a connection ends as it would have without sockpeek.
import type { Socket } from 'node:net';
import { Condition, type Binding } from '../addon/binding.js';
import { descriptorBinding } from '../addon/descriptors.js';
import { builtin } from '../core/builtin.js';
import { allocate } from '../core/bytes.js';
import { ignore } from '../core/callbacks.js';
import { systemError } from '../core/errors.js';
import type { NodeHandle } from './socket.js';

interface Located {
  readonly addon: Binding;
  readonly descriptor: number;
  readonly isTcp: boolean;
  readonly pausedByPeek: boolean;
  locate(): boolean;
}

/**
 * When a reset waits behind queued bytes, libuv reads the bytes and then reports a clean end, without the read that
 * would have given the error. Bytes that stayed queued for a peek make that likely, so the end is checked. Gives false
 * if no error is pending.
 */
export function revealReset(socket: Socket, owner: Located): boolean {
  if (!(Math.max(owner.addon.inspect(owner.descriptor), 0) & Condition.failed)) return false;
  const push = socket.push.bind(socket);
  socket.push = (chunk, encoding) => {
    const errno = chunk === null && owner.locate() ? owner.addon.takeError(owner.descriptor) : 0;
    if (errno === 0) return push(chunk, encoding);
    socket.destroy(systemError(errno, 'read'));
    return false;
  };
  return true;
}

const READ_SIZE = 64 * 1024;

type Accepted = Socket & { server?: { _usingWorkers?: boolean } | null };

/**
 * The kernel answers a close with a reset if bytes are unread, and the reset can cut off a reply that is on its way. So
 * the bytes that Node would have read, had a peek not kept it from them, are read just before the close.
 */
export function readOffPeekedBytes(socket: Accepted, handle: NodeHandle, owner: Located): void {
  // A Windows pipe has no reset. After `end()` libuv closes it unannounced, and its number may be another pipe's by now.
  if (process.platform === 'win32' && !owner.isTcp) return;
  const { addon, descriptor } = owner;
  // The bytes may be meant for a child, if the server has sent any socket: `child.send` with `keepOpen` leaves no mark.
  const staysHere = socket.server?._usingWorkers === false;
  const hasReplied = (): boolean => handle.bytesWritten > 0;
  const wouldHaveRead = handle.reading
    ? staysHere || !socket.server || hasReplied()
    : owner.pausedByPeek && staysHere && hasReplied();
  if (!wouldHaveRead) return;
  // Counted first, so that a fast sender cannot keep this going.
  let left = addon.queued(descriptor);
  if (left <= 0) return;
  const bytes = allocate(Math.min(left, READ_SIZE));
  for (let count = 1; left > 0 && count > 0; left -= count) count = addon.receive(descriptor, bytes, left);
}

/**
 * Ends the connection for every process that has a copy of the descriptor, which is -1 if the addon has none. It calls
 * `putOffClose` if that takes a turn of the event loop, and the result once the handle may close.
 */
export function disconnectCopies(
  handle: NodeHandle,
  descriptor: number,
  isReset: boolean,
  putOffClose: () => () => void,
): void {
  const native = descriptor < 0 ? undefined : descriptorBinding();
  if (native !== undefined) return native.disconnect(descriptor, isReset);
  // A close cancels libuv's shutdown. Behind a queued write the shutdown might never run, so that is not waited for.
  const onDone = (handle as NodeHandle & { writeQueueSize: number }).writeQueueSize > 0 ? ignore : putOffClose();
  // `_final` is the only way to a shutdown request. The socket itself is destroyed by now, so another stands in for it.
  builtin('node:net').Socket.prototype._final.call({ _handle: handle, connecting: false }, onDone);
}
