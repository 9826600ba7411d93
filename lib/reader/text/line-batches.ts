import { type END, WAIT } from '../../pool/call-queue.js';
import type { Parser } from '../cursor.js';
import { CR, LF, lineParser } from './line-parser.js';
import type { Text } from './text.js';

const MIN_BATCH = 256;
/** Also the most text that one kept line can keep alive. */
const MAX_BATCH = 16 * 1024;

/**
 * Decodes many lines in one call and slices them, which is several times faster than decoding each. Bytes are still
 * consumed line by line, so other reads can come in between; batches then stay small, and little decoding is wasted.
 */
class LineBatches {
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
    const lines = this.#lines;
    const at = this.#at;
    const feed = lines.indexOf('\n', at);
    this.#at = feed + 1;
    if (this.#raw === undefined) {
      cursor.skip(feed + 1 - at);
    } else {
      const next = this.#raw.indexOf('\n', this.#rawAt) + 1;
      cursor.skip(next - this.#rawAt);
      this.#rawAt = next;
    }
    this.#stamp = cursor.queue.stamp;
    return lines.slice(at, feed > at && lines.charCodeAt(feed - 1) === CR ? feed - 1 : feed);
  }

  /** Leaves all that is out of the ordinary to the parser of single lines. */
  #decodeBatch(): boolean {
    const { cursor, encoding } = this.#text;
    const { bytes, start, stamp } = cursor.queue;
    this.#lines = '';
    this.#at = this.#rawAt = 0;
    if (cursor.position === 0 || !encoding.batches || this.#waiting) return false;
    this.#size = this.#stamp === stamp ? Math.min(this.#size * 2, MAX_BATCH) : MIN_BATCH;
    const length =
      bytes.subarray(start, start + Math.min(cursor.available, this.#size, this.#limit)).lastIndexOf(LF) + 1;
    const lines = length > 0 ? encoding.decode(bytes, start, start + length) : undefined;
    if (lines === undefined) {
      this.#size = MIN_BATCH;
      return false;
    }
    this.#lines = lines;
    this.#raw = lines.length === length ? undefined : bytes.toString('latin1', start, start + length);
    return true;
  }
}

export function batchedLineParser(text: Text, limit: number): Parser<string | typeof END> {
  const batches = new LineBatches(text, limit);
  return () => batches.parse();
}
