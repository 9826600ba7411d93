import type { IncomingMessage } from 'node:http';
import { builtin } from '../builtin.js';
import { checkWaitOptions, type WaitOptions } from '../deadline.js';
import { closed, invalidType } from '../errors.js';
import { stateOf, takeBuffered } from '../peek/internals/stream.js';
import { unread } from '../peek/unread.js';
import { checkBytes } from '../validate.js';
import { DIGESTS, VALIDATORS } from './fields.js';
import { checkMessage, checkUnconsumed, isResponse, type IncomingBody } from './message.js';
import { bytesOf } from './response.js';
import { whenBuffered } from './whole-body.js';

export interface ReplaceBodyOptions extends WaitOptions {
  /** The `content-encoding` of the new bytes, such as `'gzip'`. By default they have none. */
  contentEncoding?: string | undefined;
}

const FRAMING = ['content-length', 'transfer-encoding', 'content-encoding', 'trailer'];

/**
 * Makes a copy of `bytes` the body that later readers of `req` get, and makes its headers agree. A string is UTF-8.
 *
 * The change is made at once. The old body is thrown away as it arrives, whatever its size, and the promise resolves when
 * it has ended. A timeout, an abort or `ERR_SOCKPEEK_UNEXPECTED_EOF` ends only that wait. If some of the old body has
 * already been read, it rejects with `ERR_SOCKPEEK_CLOSED` and changes nothing.
 */
export async function replaceBody(
  req: IncomingBody,
  bytes: Uint8Array | string,
  options?: ReplaceBodyOptions,
): Promise<void> {
  checkMessage(req);
  const body = bytesOf(bytes, 'utf8', 'bytes');
  checkBytes('bytes', body);
  checkWaitOptions(options);
  const coding = options?.contentEncoding;
  if (coding !== undefined) {
    if (typeof coding !== 'string') throw invalidType('options.contentEncoding', 'of type string', coding);
    builtin('node:http').validateHeaderValue('content-encoding', coding);
  }
  checkUnconsumed(req);
  if (!req.readable) throw closed('The body cannot be replaced: its stream has ended or closed');

  const headers = new Fields(req.rawHeaders, req.headers, (req as Partial<IncomingMessage>).headersDistinct);
  headers.remove([...FRAMING, ...DIGESTS, ...(isResponse(req) ? VALIDATORS : [])]);
  headers.add('content-length', String(body.length));
  if (coding !== undefined) headers.add('content-encoding', coding);

  takeBuffered(req);
  unread(req, body);
  if (!stateOf(req).ended) {
    // The end is still the old body's: a request that ended sooner would take its connection with it.
    const push = req.push.bind(req);
    req.push = (chunk: unknown) => chunk !== null || push(null);
  }

  const dropStaleTrailers = () => {
    new Fields(req.rawTrailers, req.trailers, (req as Partial<IncomingMessage>).trailersDistinct).remove(DIGESTS);
    return true;
  };
  await whenBuffered(req, { limit: Infinity, declared: NaN, take: dropStaleTrailers }, options);
}

/**
 * Edits the forms in which Node offers the same headers. The objects must be got before the list changes: Node builds
 * them on first use, from as many entries as the list had at first.
 */
class Fields {
  readonly #raw: string[];
  readonly #joined: Record<string, unknown>;
  readonly #distinct: Record<string, unknown>;

  constructor(raw: string[] = [], joined: Record<string, unknown> = {}, distinct: Record<string, unknown> = {}) {
    this.#raw = raw;
    this.#joined = joined;
    this.#distinct = distinct;
  }

  remove(names: readonly string[]): void {
    const raw = this.#raw;
    for (let i = raw.length - 2; i >= 0; i -= 2) if (names.includes(raw[i]!.toLowerCase())) raw.splice(i, 2);
    for (const name of names) {
      delete this.#joined[name];
      delete this.#distinct[name];
    }
  }

  add(name: string, value: string): void {
    this.#raw.push(name, value);
    this.#joined[name] = value;
    this.#distinct[name] = [value];
  }
}
