import { invalidType, overLimit, unexpectedEof } from '../core/errors.js';
import { END, WAIT } from '../core/call-queue.js';
import { checkBytes, checkInteger, isBytes } from '../core/validate.js';
import { copyOf } from '../core/bytes.js';
import { Bookmark } from './bookmark.js';
import type { Cursor, Parser } from './cursor.js';

/**
 * Finds the next token at the start of `bytes`, which is never empty, and is a view that ends with the call. It answers
 * with how many bytes to consume and the token, if they made one; or with `null` to be called again with more. `atEnd`
 * says that there are no more. A token that is a view of `bytes` is copied.
 */
export type SplitFunction<T> = (
  bytes: Buffer,
  atEnd: boolean,
) => { advance: number; token?: T | undefined } | null | undefined;

/** The answer of a parser that needs `size` bytes and has fewer. */
function lacking(cursor: Cursor, size: number): typeof WAIT | typeof END {
  if (!cursor.ended) return WAIT;
  if (cursor.available === 0) return END;
  throw unexpectedEof(`The source ended after ${cursor.available} of ${size} bytes`);
}

export function orNull<T>(parse: Parser<T | typeof END>): Parser<T | null> {
  return () => {
    const result = parse();
    return result === END ? null : result;
  };
}

export function peekParser(cursor: Cursor, size: number, min: number): Parser<Buffer> {
  return () => {
    if (cursor.available < min && !cursor.ended) return WAIT;
    cursor.gather(size);
    return cursor.queue.copy(Math.min(size, cursor.available));
  };
}

export function recordParser(cursor: Cursor, size: number, limit: number): Parser<Buffer | typeof END> {
  return () => {
    if (size > limit) throw overLimit(`A record of ${size} bytes`, limit);
    return cursor.available >= size ? cursor.take(size) : lacking(cursor, size);
  };
}

export function atLeastParser(cursor: Cursor, target: Uint8Array, min: number): Parser<number | typeof END> {
  return () => {
    checkBytes('target', target);
    checkInteger('min', min, 0, target.length);
    return cursor.available >= min ? cursor.takeInto(target) : lacking(cursor, min);
  };
}

export function allParser(cursor: Cursor, limit: number): Parser<Buffer> {
  return () => {
    if (cursor.available > limit) throw overLimit('The rest of the source', limit);
    return cursor.ended ? cursor.take(cursor.available) : WAIT;
  };
}

/** A skip of up to `mostHeld` bytes is buffered, so that a failure consumes nothing. */
export function discardParser(cursor: Cursor, size: number, mostHeld: number): Parser<number> {
  let skipped = 0;
  return () => {
    const count = Math.min(size - skipped, cursor.available);
    const done = skipped + count === size || cursor.ended;
    if (!done && size <= mostHeld) return WAIT;
    cursor.skip(count);
    skipped += count;
    return done ? skipped : WAIT;
  };
}

export function untilParser(cursor: Cursor, delimiter: Buffer, limit: number): Parser<Buffer | typeof END> {
  const { queue } = cursor;
  const searched = new Bookmark(queue);
  return () => {
    const { available } = cursor;
    const from = searched.offset;
    const to = Math.min(available, limit);
    const at = queue.bytes.subarray(queue.start + from, queue.start + to).indexOf(delimiter);
    if (at >= 0) return cursor.take(from + at + delimiter.length);
    if (available > 0 && available >= limit) throw overLimit('The data up to the delimiter', limit);
    searched.offset = to - delimiter.length + 1;
    if (!cursor.ended) return WAIT;
    if (available === 0) return END;
    throw unexpectedEof(`The source ended after ${available} bytes with no delimiter`);
  };
}

export function splitParser<T>(cursor: Cursor, split: SplitFunction<T>, limit: number): Parser<T | typeof END> {
  const { queue } = cursor;
  return () => {
    while (cursor.available > 0) {
      const { available, ended } = cursor;
      const shown = Math.min(available, limit);
      if (shown === 0) throw overLimit('The token', limit);
      const view = queue.bytes.subarray(queue.start, queue.start + shown);
      const { stamp } = queue;
      const answer = split(view, ended && shown === available) ?? { advance: 0 };
      cursor.checkOpen();
      // The function put bytes back, so its answer is about other bytes than those in front.
      if (queue.stamp !== stamp) continue;
      if (typeof answer !== 'object') throw invalidType('result of split', 'an object or null', answer);
      const { advance, token } = answer;
      checkInteger('advance', advance, token === undefined ? 0 : 1, shown);
      if (advance === 0) {
        if (available > limit) throw overLimit('The token', limit);
        if (ended) throw unexpectedEof(`The source ended with ${available} bytes that make no token`);
        return WAIT;
      }
      const owned = isBytes(token) && token.buffer === view.buffer ? (copyOf(token) as T) : token;
      cursor.skip(advance);
      if (owned !== undefined) return owned;
    }
    return cursor.ended ? END : WAIT;
  };
}
