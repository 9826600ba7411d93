// A call that expects its bytes within this tick can wait for them without the cost of a session. It keeps its place in
// the order of calls all the same: a later call on the stream starts it first.
import type { Readable } from 'node:stream';
import { nextTick } from '../core/timers.js';

/** One at a time, which is cheaper than a map. Starting a call early costs it only its shortcut. */
let deferred: { stream: Readable; start: () => void } | undefined;

/** Calls `start` on the next tick at the latest, and always before the stream's session is asked for. */
export function deferCall(stream: Readable, start: () => void): void {
  while (deferred !== undefined) startDeferredCall(deferred.stream);
  deferred = { stream, start };
  nextTick(startDeferredCall, stream);
}

export function startDeferredCall(stream: Readable): void {
  if (deferred?.stream !== stream) return;
  const { start } = deferred;
  deferred = undefined;
  start();
}
