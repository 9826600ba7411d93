import type { Readable } from 'node:stream';
import { copyOf } from '../core/bytes.js';
import { unexpectedEof } from '../core/errors.js';
import { checkOptions, delimiterBytes, limitOption } from '../core/validate.js';
import { lookAhead } from './look-ahead.js';
import type { PeekOptions } from './request.js';

export interface PeekUntilOptions extends PeekOptions {
  /** The most bytes to search, the delimiter included. 64 KiB by default, and never more than 256 MiB. */
  limit?: number | undefined;
}

const DEFAULT_LIMIT = 64 * 1024;

/**
 * Gives the bytes up to and including the first `delimiter` (a string is taken as UTF-8), without consuming them. The
 * result is the caller's.
 *
 * Rejects with `ERR_SOCKPEEK_LIMIT`, with `ERR_SOCKPEEK_UNEXPECTED_EOF` if the stream ends first, or as `peek` does.
 *
 * @example
 * const head = await peekUntil(socket, '\r\n\r\n', { limit: 16 * 1024, timeout: 5000 });
 * const host = /^host: *(\S+)/im.exec(head.toString('latin1'))?.[1];
 */
export async function peekUntil(
  source: Readable,
  delimiter: string | Uint8Array,
  options?: PeekUntilOptions,
): Promise<Buffer> {
  const sought = delimiterBytes(delimiter);
  checkOptions(options);
  const search = (bytes: Buffer, ended: boolean, seen: number) => {
    const at = bytes.indexOf(sought, Math.max(seen - sought.length + 1, 0));
    if (at >= 0) return copyOf(bytes, 0, at + sought.length);
    if (ended) throw unexpectedEof(`The stream ended after ${bytes.length} bytes, before the delimiter`);
    return bytes.length + 1;
  };
  return lookAhead(source, limitOption(options?.limit, DEFAULT_LIMIT), search, options);
}
