import type { IncomingMessage } from 'node:http';
import { builtin } from '../core/builtin.js';
import { copyOf } from '../core/bytes.js';
import { closed, invalidType } from '../core/errors.js';
import { stateOf, takeBuffered } from '../internals/stream.js';
import { unread } from '../peek/unread.js';
import { digestsFor } from './digests.js';
import { DIGESTS, VALIDATORS } from './fields.js';
import { bodyBytes, bodyLimit, type BodyOptions } from './arguments.js';
import { checkMessage, checkUnconsumed, isResponse, type IncomingBody } from './message.js';
import { whenBuffered } from './whole-body.js';

export interface ReplaceBodyOptions extends BodyOptions {
  /** The most bytes of the old body to keep while waiting for its end. The default is 1 MiB. */
  limit?: number | undefined;
  /** The `content-encoding` of the new bytes, such as `'gzip'`. By default they have none. */
  contentEncoding?: string | undefined;
}

const FRAMING = ['content-length', 'transfer-encoding', 'content-encoding', 'trailer'];

/**
 * Makes a copy of `bytes` the body that later readers of `req` get, and makes its headers agree. A string is UTF-8.
 *
 * The change is made when the old body has ended. One that passes the limit is replaced at that point, and its rest is
 * thrown away as it arrives.
 *
 * A rejection changes nothing: `ERR_SOCKPEEK_TIMEOUT`, an `AbortError`, `ERR_SOCKPEEK_UNEXPECTED_EOF` if the peer left in
 * mid-body, or `ERR_SOCKPEEK_CLOSED` if some of the old body has already been read.
 */
export async function replaceBody(
  req: IncomingBody,
  bytes: Uint8Array | string,
  options?: ReplaceBodyOptions,
): Promise<void> {
  checkMessage(req);
  const given = bodyBytes('bytes', bytes);
  const limit = bodyLimit(options);
  const coding = options?.contentEncoding;
  if (coding !== undefined) {
    if (typeof coding !== 'string') throw invalidType('options.contentEncoding', 'of type string', coding);
    builtin('node:http').validateHeaderValue('content-encoding', coding);
  }
  checkUnconsumed(req);
  checkOpen(req);

  const body = given === bytes ? copyOf(given) : given;
  const take = () => {
    checkOpen(req);
    replaceHeaders(req, body, coding);
    replaceBytes(req, body);
    return true;
  };
  await whenBuffered(req, { limit, replaces: true, take }, options);
}

function checkOpen(message: IncomingBody): void {
  if (!message.readable) throw closed('The body cannot be replaced: its stream has ended or closed');
}

function replaceHeaders(message: IncomingBody, body: Uint8Array, coding: string | undefined): void {
  const digests = digestsFor(message.headers, body);
  const headers = new Fields(
    message.rawHeaders,
    message.headers,
    (message as Partial<IncomingMessage>).headersDistinct,
  );
  headers.remove([...FRAMING, ...DIGESTS, ...(isResponse(message) ? VALIDATORS : [])]);
  headers.add('content-length', String(body.length));
  if (coding !== undefined) headers.add('content-encoding', coding);
  for (const [name, value] of digests) headers.add(name, value);
}

function replaceBytes(message: IncomingBody, body: Uint8Array): void {
  takeBuffered(message);
  unread(message, body);
  if (stateOf(message).ended) return dropTrailingDigests(message);
  // The end is still the old body's: a request that ended sooner would take its connection with it.
  const push = message.push.bind(message);
  message.push = (chunk: unknown) => {
    if (chunk !== null) return true;
    dropTrailingDigests(message);
    return push(null);
  };
}

/** Call it only once the trailers have come. */
function dropTrailingDigests(message: IncomingBody): void {
  const { rawTrailers, trailers, trailersDistinct } = message as Partial<IncomingMessage>;
  new Fields(rawTrailers, trailers, trailersDistinct).remove(DIGESTS);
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
