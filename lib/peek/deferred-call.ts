// A call that expects its bytes within this tick can wait for them without the cost of a session. It keeps its place in
// the order of calls all the same: a later call on the stream starts it first.
import type { Readable } from 'node:stream';
import { nextTick } from '../core/timers.js';

const deferred = new Map<Readable, () => void>();

/** Calls `start` on the next tick, or just before the stream's session is asked for, whichever is first. */
export function deferCall(stream: Readable, start: () => void): void {
  startDeferredCall(stream);
  deferred.set(stream, start);
  nextTick(startDeferredCall, stream);
}

export function startDeferredCall(stream: Readable): void {
  const start = deferred.size === 0 ? undefined : deferred.get(stream);
  if (start === undefined) return;
  deferred.delete(stream);
  start();
}
