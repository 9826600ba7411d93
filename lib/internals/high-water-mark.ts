// The pool's stream source uses this, so it must import nothing from the peek family.
import type { Readable } from 'node:stream';

/** `read(n)` raises a lower high-water mark to `n`, and Node has no public way to lower it again. */
export function restoreHighWaterMark(stream: Readable, mark: number): void {
  const state = (stream as Readable & { _readableState?: { highWaterMark: number } })._readableState;
  if (state !== undefined && state.highWaterMark > mark) state.highWaterMark = mark;
}
