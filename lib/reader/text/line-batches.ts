import { type END, WAIT } from '../../core/call-queue.js';
import { isThenable } from '../../core/callbacks.js';
import type { Parser } from '../cursor.js';
import type { ItemParser } from '../items.js';
import { ASSUMED_UTF8 } from './encodings.js';
import { CR, LF, lineParser } from './line-parser.js';
import type { Text } from './text.js';

const MIN_BATCH = 256;
/** Also the most text that one kept line can keep alive. */
const MAX_BATCH = 16 * 1024;

function sliceLine(lines: string, at: number, ending: number): string {
  return lines.slice(at, ending > at && lines.charCodeAt(ending - 1) === CR ? ending - 1 : ending);
}

/**
 * Decodes many lines in one call and slices them, which is several times faster than decoding each. Bytes are still
 * consumed line by line, so other reads can come in between; batches then stay small, and little decoding is wasted.
 */
export class LineBatches implements ItemParser<string> {
  readonly #text: Text;
  readonly #limit: number;
  readonly #parseOne: Parser<string | typeof END>;
  #size = MIN_BATCH;
  /** Whole lines, of which those from `#at` are at the front of the queue while its stamp is `#stamp`. */
  #lines = '';
  #at = 0;
  #stamp = -1;
  /** The same lines with one character to a byte, where `#lines` does not have that. */
  #raw: string | undefined;
  #rawAt = 0;
  /** The parser of single lines is part-way through a line, and knows how far it has searched. */
  #waiting = false;

  constructor(text: Text, limit: number) {
    this.#text = text;
    this.#limit = limit;
    this.#parseOne = lineParser(text, limit);
  }

  parse(): string | typeof END | typeof WAIT {
    const { cursor } = this.#text;
    if ((this.#at === this.#lines.length || this.#stamp !== cursor.queue.stamp) && !this.#decodeBatch()) {
      const line = this.#parseOne();
      this.#waiting = line === WAIT;
      this.#stamp = cursor.queue.stamp;
      return line;
    }
    const at = this.#at;
    const ending = this.#lines.indexOf('\n', at);
    cursor.skip(this.#raw === undefined ? ending + 1 - at : this.#nextRawLength(this.#raw));
    this.#at = ending + 1;
    this.#stamp = cursor.queue.stamp;
    return sliceLine(this.#lines, at, ending);
  }

  visit(callback: (line: string) => unknown): PromiseLike<unknown> | undefined {
    const { cursor } = this.#text;
    const { queue } = cursor;
    const lines = this.#lines;
    const raw = this.#raw;
    const { stamp } = queue;
    if (this.#stamp !== stamp || cursor.parent !== undefined) return undefined;
    const hasCR = lines.includes('\r');
    let at = this.#at;
    let pending;
    // If the callback throws, the batch is dropped.
    this.#stamp = -1;
    while (stamp === queue.stamp && pending === undefined) {
      const ending = lines.indexOf('\n', at);
      if (ending < 0 || ending === lines.length - 1) break;
      // All that `cursor.skip` comes to here: no other parser has run since the last line, which changed the stamp, and
      // the batch's last line, which may empty the queue, is left to `parse`.
      const length = raw === undefined ? ending + 1 - at : this.#nextRawLength(raw);
      queue.start += length;
      cursor.position += length;
      const returned = callback(hasCR ? sliceLine(lines, at, ending) : lines.slice(at, ending));
      at = ending + 1;
      if (returned !== undefined && isThenable(returned)) pending = returned;
    }
    this.#at = at;
    this.#stamp = stamp;
    return pending;
  }

  #nextRawLength(raw: string): number {
    const at = this.#rawAt;
    this.#rawAt = raw.indexOf('\n', at) + 1;
    return this.#rawAt - at;
  }

  /** Leaves all that is out of the ordinary to the parser of single lines. */
  #decodeBatch(): boolean {
    const { cursor, encoding, loneCR } = this.#text;
    const { bytes, start, stamp } = cursor.queue;
    this.#lines = '';
    this.#at = this.#rawAt = 0;
    if (cursor.position === 0 || !encoding.batches || loneCR || this.#waiting) return false;
    this.#size = this.#stamp === stamp ? Math.min(this.#size * 2, MAX_BATCH) : MIN_BATCH;
    const batch = bytes.subarray(start, start + Math.min(cursor.available, this.#size, this.#limit));
    const length = batch.lastIndexOf(LF) + 1;
    // A NUL can be a sign of UTF-16.
    const isOrdinary = length > 0 && !(encoding === ASSUMED_UTF8 && batch.includes(0));
    const lines = isOrdinary ? encoding.decode(bytes, start, start + length) : undefined;
    if (lines === undefined) {
      this.#size = MIN_BATCH;
      return false;
    }
    this.#lines = lines;
    this.#raw = lines.length === length ? undefined : bytes.toString('latin1', start, start + length);
    return true;
  }
}
