// The unread bytes of a stream as one run: first those in its own buffer, then those that the kernel holds.
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { NOTHING_YET } from '../addon/binding.js';
import { sharedPool, type Lease } from '../pool/buffer-pool.js';
import { noteActivity } from '../internals/socket.js';
import { copyBuffered, stateOf, takeBuffered } from '../internals/stream.js';
import type { SocketHandle } from '../internals/handle.js';
import { failSocket } from '../internals/source.js';

export const SCRATCH_SIZE = 64 * 1024;
let scratchLease: Lease | undefined;

/** Memory for use within one synchronous call, during which none of the caller's code runs. */
export function scratch(): Buffer {
  return (scratchLease ??= sharedPool.acquire(SCRATCH_SIZE)).buffer;
}

/** The count that a native call gave. An error destroys the socket and is thrown. */
export function counted(stream: Readable, result: number): number {
  if (result >= 0) return result;
  if (result === NOTHING_YET) return 0;
  throw failSocket(stream, result);
}

/**
 * Copies up to `length` unread bytes and gives their count, which can be less than the kernel says it holds. The first
 * `known` bytes of `target` are already right.
 */
export function copyUnread(
  stream: Readable,
  handle: SocketHandle | undefined,
  target: Uint8Array,
  length: number,
  known = 0,
): number {
  const state = stateOf(stream);
  const buffered = Math.min(state.length, length);
  if (known < buffered) copyBuffered(state, target, known, buffered);
  if (buffered === length || handle === undefined) return buffered;
  const skip = Math.max(known - buffered, 0);
  return buffered + counted(stream, handle.addon.peekRange(handle.descriptor, target, buffered, length, skip));
}

/** Consumes `length` bytes, which must all have arrived, and gives the count that it consumed. */
export function dropUnread(stream: Readable, handle: SocketHandle | undefined, length: number): number {
  let dropped = Math.min(stateOf(stream).length, length);
  takeBuffered(stream, dropped);
  while (dropped < length && handle !== undefined) {
    const count = counted(stream, handle.addon.receive(handle.descriptor, scratch(), length - dropped));
    if (count === 0) break;
    noteActivity(stream as Socket);
    dropped += count;
  }
  return dropped;
}
