import { overLimit } from '../../core/errors.js';
import { END, WAIT } from '../../core/call-queue.js';
import { Bookmark } from '../bookmark.js';
import type { Parser } from '../cursor.js';
import type { Text } from './text.js';

export const LF = 0x0a;
export const CR = 0x0d;

/** Below this length a loop beats the cost of setting up a native search. */
const SHORT = 96;

/** The offset from the front of the last unit of the first line ending in `[from, to)`, or -1. */
function findEnding({ cursor, encoding, loneCR }: Text, from: number, to: number): number {
  const { bytes, start } = cursor.queue;
  const { unit } = encoding;
  const looped = unit === 1 && !loneCR ? Math.min(to, from + SHORT) : to;
  for (let at = from; at < looped; at += unit) {
    const code = unit === 1 ? bytes[start + at] : encoding.unitAt(bytes, start + at);
    if (code === LF) return at;
    if (code !== CR || !loneCR) continue;
    // Only the next unit tells a lone CR from half a CRLF.
    if (at + unit < to ? encoding.unitAt(bytes, start + at + unit) !== LF : cursor.ended) return at;
  }
  const at = looped < to ? bytes.subarray(start + looped, start + to).indexOf(LF) : -1;
  return at < 0 ? -1 : looped + at;
}

/** Decodes one line at a time. `limit` bounds a line's bytes without its ending. */
export function lineParser(text: Text, limit: number): Parser<string | typeof END> {
  const { cursor } = text;
  const { queue } = cursor;
  const searched = new Bookmark(queue);
  return () => {
    const mark = text.markLength();
    if (mark === WAIT) return WAIT;
    const { available } = cursor;
    const { encoding } = text;
    const { unit } = encoding;
    const whole = available - (available % unit);
    const ending = findEnding(text, Math.max(searched.offset, mark), whole);
    const last = ending < 0 && cursor.ended;

    let end = last ? available : ending < 0 ? whole : ending;
    // The last line loses its CR too, unless half a unit follows that.
    if (end > mark && end % unit === 0 && encoding.unitAt(queue.bytes, queue.start + end - unit) === CR) end -= unit;
    if (end - mark > limit) throw overLimit('The line', limit);
    if (ending < 0 && !last) {
      searched.offset = whole - unit;
      return WAIT;
    }
    const line = last && available === mark ? END : text.decode(mark, end);
    cursor.skip(last ? available : ending + unit);
    return line;
  };
}
