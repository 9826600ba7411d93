// Most calls find their bytes queued, and need one system call and no hold.
import type { Readable } from 'node:stream';
import { Hold } from './session.js';
import type { StreamState } from '../internals/stream.js';
import { transportOf } from '../internals/handle.js';
import { checkPeekOptions, type PeekOptions } from './request.js';
import { checkSource } from '../internals/source.js';
import { counted, scratch } from './window.js';

/** Enough for nearly every opening, and little to copy. */
const GLANCE_SIZE = 4096;

/** Gives the count of bytes that it copied, or 0 if the call has to take its turn in a hold. */
export function peekAtOnce(
  source: Readable,
  state: StreamState,
  target: Uint8Array,
  size: number,
  min: number,
): number {
  const transport = transportOf(source);
  if (transport === undefined || size === 0 || state.length > 0 || Hold.existing(source)?.idle === false) return 0;
  const count = counted(source, transport.addon.peekRange(transport.descriptor, target, 0, size, 0));
  if (count === 0 || count < min) return 0;
  if (transport.reading && transport.holder === undefined) Hold.of(source).linger();
  return count;
}

/**
 * The first bytes that the kernel holds now, if they are the stream's next. They are in scratch memory, so none of the
 * caller's code may run while they are in use.
 */
export function glance(source: Readable, limit: number, options: PeekOptions): Buffer | undefined {
  const state = checkSource(source);
  checkPeekOptions(options);
  if (options.kernelOnly) return undefined;
  const memory = scratch();
  const count = peekAtOnce(source, state, memory, Math.min(limit, GLANCE_SIZE), 1);
  return count === 0 ? undefined : memory.subarray(0, count);
}
