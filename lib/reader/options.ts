import type { WaitOptions } from '../core/deadline.js';
import type { BufferPool } from '../pool/buffer-pool.js';
import { DEFAULT_LIMIT, DEFAULT_SIZE, poolOption } from '../pool/options.js';
import { booleanOption, checkInteger, checkOptions, limitOption } from '../core/validate.js';
import { type Encoding, encodingOption } from './text/encodings.js';

export interface ReaderOptions {
  /** How many bytes are taken from the source at a time. 64 KiB by default. The buffer grows past it when it must. */
  size?: number | undefined;
  /** The most bytes in one peek, line, word, record, token or `readAll`. 16 MiB by default. */
  limit?: number | undefined;
  /** Where the memory comes from. By default, a pool that the whole library shares. */
  pool?: BufferPool | undefined;
  /**
   * For lines and words of text that has no byte order mark: `'utf8'`, `'latin1'`, `'utf16le'` or a `TextDecoder` label.
   * Without it the text must be well-formed UTF-8, or reading it is `ERR_SOCKPEEK_PROTOCOL`.
   */
  encoding?: string | undefined;
  /** With `true`, a CR with no LF after it also ends a line, as in text from old Macs and some devices. */
  loneCR?: boolean | undefined;
  /** Runs once, in `close()`, after the source has closed. A promise is awaited. */
  onClose?: (() => unknown) | undefined;
}

export interface ReadOptions extends WaitOptions {
  /** Replaces the reader's `limit` for this call. */
  limit?: number | undefined;
}

export interface ReaderPeekOptions extends ReadOptions {
  /** Settles once this many bytes are there. By default, all that were asked for. */
  min?: number | undefined;
}

export interface ReadTextOptions extends ReadOptions, Pick<ReaderOptions, 'encoding' | 'loneCR'> {}

export interface Settings {
  readonly size: number;
  readonly limit: number;
  readonly pool: BufferPool;
  readonly encoding: Encoding;
  readonly loneCR: boolean;
}

const MAX_SIZE = 2 ** 30;

export function readerSettings(options: ReaderOptions | undefined): Settings {
  checkOptions(options);
  const { size = DEFAULT_SIZE } = options ?? {};
  checkInteger('options.size', size, 1, MAX_SIZE);
  return {
    size,
    limit: limitOption(options?.limit, DEFAULT_LIMIT),
    pool: poolOption(options?.pool),
    encoding: encodingOption(options?.encoding),
    loneCR: booleanOption('options.loneCR', options?.loneCR, false),
  };
}
