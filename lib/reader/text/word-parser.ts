import { overLimit } from '../../core/errors.js';
import { END, WAIT } from '../../core/call-queue.js';
import { Bookmark } from '../bookmark.js';
import type { Parser } from '../cursor.js';
import type { Text } from './text.js';

/** A space in UTF-8 is up to three bytes, so this many at the end may be the start of one. */
const TORN_SPACE = 2;

/** Consumes the white space before a word, the word, and one white space character after it. */
export function wordParser(text: Text, limit: number): Parser<string | typeof END> {
  const { cursor } = text;
  const { queue } = cursor;
  const searched = new Bookmark(queue);
  return () => {
    for (;;) {
      const mark = text.markLength();
      if (mark === WAIT) return WAIT;
      const { available, ended } = cursor;
      const { bytes, start } = queue;
      const { encoding } = text;
      const { unit } = encoding;
      let at = Math.max(searched.offset, mark);
      let space = 0;
      while (at < available && (space = encoding.spaceAt(bytes, start + at, start + available)) === 0) at += unit;

      if (space === 0 && !ended) {
        let certain = available - (available % unit);
        if (unit === 1)
          while (certain > Math.max(available - TORN_SPACE, mark) && bytes[start + certain - 1]! >= 0x80) certain--;
        if (certain - mark > limit) throw overLimit('The word', limit);
        searched.offset = certain;
        return WAIT;
      }
      const end = Math.min(at, available);
      if (end - mark > limit) throw overLimit('The word', limit);
      const word = end > mark ? text.decode(mark, end) : undefined;
      cursor.skip(end + space);
      if (word !== undefined) return word;
      if (space === 0) return END;
    }
  };
}
