import type { WaitOptions } from '../core/deadline.js';
import { WAIT } from '../core/call-queue.js';
import { PullSource } from '../io/sources/pull-source.js';
import { checkBytes } from '../core/validate.js';
import type { Cursor } from './cursor.js';
import { mayGiveUp } from './within.js';

type Count = number | null;

/** Fills `target` from the queue, or else from one answer of the source, which then bypasses the queue. */
export async function readOnce(cursor: Cursor, target: Uint8Array, options: WaitOptions | undefined): Promise<Count> {
  const { source, size } = cursor.input;
  // A pull cannot be called off, so a call that may give up must not lend it the caller's memory.
  const direct =
    source instanceof PullSource && !mayGiveUp(options) && cursor.parent === undefined && target.length >= size;

  const step = (): Count | Promise<Count> | typeof WAIT => {
    for (;;) {
      cursor.checkOpen();
      checkBytes('target', target);
      if (cursor.available > 0 || target.length === 0) return cursor.takeInto(target);
      if (cursor.ended) return null;
      const pulled = direct ? source.pullInto(target, (count) => cursor.advance(count)) : undefined;
      if (pulled !== undefined) return pulled;
      const status = cursor.poll();
      if (status === 'wait') return WAIT;
      if (status === 'empty') return 0;
      // The source ran the caller's code, which may have put bytes back.
      if (status === 'end' || cursor.available > 0) continue;
      const count = source.copyTo(target, 0, Math.min(target.length, cursor.room));
      cursor.advance(count);
      return count;
    }
  };
  return cursor.enqueue(step, options);
}
