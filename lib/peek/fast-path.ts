// Most calls find their bytes queued, and need one system call and no session.
import type { Readable } from 'node:stream';
import { PeekSession } from './session.js';
import type { StreamState } from '../internals/stream.js';
import { kernelHandleOf } from '../internals/handle.js';
import { checkPeekOptions, type PeekOptions } from './request.js';
import { checkSource } from '../internals/source.js';
import { counted, scratch } from './window.js';

/** Enough for nearly every opening, and little to copy. */
const FAST_PATH_SIZE = 4096;

/** Gives the count of bytes that it copied, or 0 if the call has to take its turn in a session. */
export function peekFast(source: Readable, state: StreamState, target: Uint8Array, size: number, min: number): number {
  const handle = kernelHandleOf(source);
  if (handle === undefined || size === 0 || state.length > 0 || !handle.isFree) return 0;
  if (PeekSession.existing(source)?.idle === false) return 0;
  const count = counted(source, handle.addon.peekRange(handle.descriptor, target, 0, size, 0));
  if (count === 0 || count < min) return 0;
  handle.wasPeeked = true;
  if (handle.reading && handle.state === 'idle') PeekSession.of(source).startGracePeriod();
  return count;
}

/**
 * The first bytes that the kernel holds now, if they are the stream's next. They are in scratch memory, so none of the
 * caller's code may run while they are in use.
 */
export function peekQueued(source: Readable, limit: number, options: PeekOptions): Buffer | undefined {
  const state = checkSource(source);
  checkPeekOptions(options);
  if (options.kernelOnly) return undefined;
  const memory = scratch();
  const count = peekFast(source, state, memory, Math.min(limit, FAST_PATH_SIZE), 1);
  return count === 0 ? undefined : memory.subarray(0, count);
}
