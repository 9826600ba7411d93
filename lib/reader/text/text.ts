import { protocolError } from '../../core/errors.js';
import { WAIT } from '../../core/call-queue.js';
import { booleanOption } from '../../core/validate.js';
import type { Cursor } from '../cursor.js';
import { ASSUMED_UTF8, type Encoding, encodingOption, MARKS } from './encodings.js';
import { mayBeWide, wideEncodingOf } from './wide-text.js';

/** A cursor's bytes as text. A byte order mark at its start overrides the encoding that was given. */
export class Text {
  readonly cursor: Cursor;
  /** Whether a CR ends a line by itself. */
  readonly loneCR: boolean;
  readonly #given: Encoding;
  /** What the mark said, for every view of these bytes. */
  #marked: { encoding: Encoding | undefined } = { encoding: undefined };

  constructor(cursor: Cursor, { encoding, loneCR }: { encoding: Encoding; loneCR: boolean }) {
    this.loneCR = loneCR;
    this.cursor = cursor;
    this.#given = encoding;
  }

  get encoding(): Encoding {
    return this.#marked.encoding ?? this.#given;
  }

  /** The same bytes, with the options of one call. */
  with(options: { encoding?: unknown; loneCR?: unknown } | undefined): Text {
    if (options?.encoding === undefined && options?.loneCR === undefined) return this;
    const view = new Text(this.cursor, {
      encoding: options.encoding === undefined ? this.#given : encodingOption(options.encoding),
      loneCR: booleanOption('options.loneCR', options.loneCR, this.loneCR),
    });
    view.#marked = this.#marked;
    return view;
  }

  /** Settles `encoding`, and gives the length of the mark in front, if any. It waits only on bytes that may be one. */
  markLength(): number | typeof WAIT {
    const { position, queue, available, ended } = this.cursor;
    if (position !== 0) return 0;
    for (const { bytes, encoding } of MARKS) {
      if (!bytes.every((byte, i) => i >= available || queue.bytes[queue.start + i] === byte)) continue;
      if (available >= bytes.length) {
        this.#marked.encoding = encoding;
        return bytes.length;
      }
      if (!ended) return WAIT;
    }
    this.#marked.encoding = undefined;
    return 0;
  }

  /** Decodes the bytes between two offsets from the front, without consuming them. */
  decode(from: number, to: number): string {
    const { bytes, start } = this.cursor.queue;
    const { encoding } = this;
    const text = encoding.decode(bytes, start + from, start + to);
    if (
      encoding === ASSUMED_UTF8 &&
      (text === undefined || mayBeWide(bytes, start + from, start + to, this.cursor.position === 0))
    ) {
      this.#refuseIfWide(from, to);
    }
    if (text !== undefined) return text;
    const excerpt = JSON.stringify(bytes.toString('utf8', start + from, start + Math.min(to, from + 60)));
    throw protocolError(
      `The text at byte ${this.cursor.position + from} is not UTF-8: ${excerpt}. Set the "encoding" option, of the ` +
        `reader or of one call, to its encoding, such as 'windows-1252', or to 'utf8' to have malformed bytes replaced`,
    );
  }

  #refuseIfWide(from: number, to: number): void {
    const { position, queue } = this.cursor;
    const wide = wideEncodingOf(queue.bytes.subarray(queue.start + from, queue.start + to));
    if (wide === undefined) return;
    const label = wide.toLowerCase();
    throw protocolError(
      `The text at byte ${position + from} is not UTF-8: it looks like ${wide} with no byte order mark. Set the ` +
        `"encoding" option to '${label}le' or '${label}be', or to 'utf8' to read it as it is`,
    );
  }
}
