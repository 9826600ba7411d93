// The calls that say how things stand now, and never wait.
import type { Socket } from 'node:net';
import { addonStatus, Condition, NOTHING_YET } from '../addon/binding.js';
import { invalidValue, unsupported } from '../core/errors.js';
import { checkBytes } from '../core/validate.js';
import { askSource, stateOf } from '../internals/stream.js';
import { lowestKernelHandleOf, kernelHandleOf } from '../internals/handle.js';
import { checkSocket, checkSource, failSocket, failureOf } from '../internals/source.js';
import { copyUnread } from './window.js';

function requireAddon(call: string): void {
  const status = addonStatus();
  if (!status.loaded) throw unsupported(`${call}() has to ask the kernel, but ${status.reason}`);
}

/** True if the socket's next bytes can be in the kernel, where "nothing yet" would be a guess without the addon. */
function readsFromKernel(socket: Socket): boolean {
  return !socket.pending && !('encrypted' in socket) && !stateOf(socket).ended && failureOf(socket) === undefined;
}

/**
 * Copies the bytes that have arrived into `target`, without consuming them. Gives their count, `null` if there are none
 * yet, or 0 if the stream has ended. It does not stop Node reading the socket.
 *
 * Throws the socket's error, or `ERR_SOCKPEEK_CLOSED` if it was destroyed, once there are no bytes to give. With no
 * addon, a plain open socket that has buffered nothing gives `ERR_SOCKPEEK_UNSUPPORTED`.
 */
export function peekSync(socket: Socket, target: Uint8Array): number | null {
  // Only a socket has a handle, which spares the usual case that check.
  const state = checkSource(socket, 'socket');
  const handle = kernelHandleOf(socket);
  if (handle === undefined) checkSocket(socket);
  else handle.wasPeeked = true;
  checkBytes('target', target);
  if (target.length === 0) throw invalidValue('target', 'must not be empty, because 0 stands for the end');

  if (state.length > 0) {
    // With nothing queued a peek would take the socket's error, ahead of the buffered bytes.
    const queued = handle === undefined ? 0 : Math.max(handle.addon.queued(handle.descriptor), 0);
    return copyUnread(socket, handle, target, Math.min(state.length + queued, target.length));
  }
  if (handle !== undefined) {
    const result = handle.addon.peek(handle.descriptor, target);
    if (result >= 0) return result;
    if (result === NOTHING_YET) return null;
    throw failSocket(socket, result);
  }
  if (state.ended) return 0;
  const failure = failureOf(socket);
  if (failure !== undefined) throw failure;
  if (readsFromKernel(socket)) requireAddon('peekSync');
  // Without the kernel, bytes show only once the stream has read them.
  if (!socket.pending) askSource(socket);
  return null;
}

/**
 * How many bytes a read would get now: those in the socket's own buffer, and those in the kernel unless it is TLS.
 * With no addon it throws where `peekSync` does.
 */
export function available(socket: Socket): number {
  checkSocket(socket);
  const { length } = checkSource(socket, 'socket');
  const handle = kernelHandleOf(socket);
  if (handle !== undefined) return length + Math.max(handle.addon.queued(handle.descriptor), 0);
  if (length === 0 && readsFromKernel(socket)) requireAddon('available');
  return length;
}

/**
 * Asks the kernel about the connection, and changes nothing. It is `'closed'` once the peer's FIN or reset has arrived,
 * even with bytes still to read. On a `TLSSocket` it asks about the handle, where `'data'` may be a TLS message that
 * carries no plaintext.
 *
 * Throws `ERR_SOCKPEEK_UNSUPPORTED` for an open socket when there is no addon.
 */
export function probe(socket: Socket): 'idle' | 'data' | 'closed' {
  checkSocket(socket);
  const state = stateOf(socket);
  if (state.ended || failureOf(socket) !== undefined) return 'closed';
  const handle = lowestKernelHandleOf(socket);
  if (handle === undefined) {
    requireAddon('probe');
    return state.length > 0 ? 'data' : 'idle';
  }
  const condition = handle.addon.inspect(handle.descriptor);
  if (condition < 0 || condition & (Condition.hungUp | Condition.failed)) return 'closed';
  // Not `Condition.readable`, which a low-water mark can hide.
  return state.length > 0 || handle.addon.queued(handle.descriptor) > 0 ? 'data' : 'idle';
}
