import { builtin } from '../core/builtin.js';
import { copyOf } from '../core/bytes.js';
import { closed } from '../core/errors.js';
import { checkFunction } from '../core/validate.js';
import { decode, decoderFor } from './decode.js';
import { DIGESTS, responseHasBody, VALIDATORS } from './fields.js';
import { HeldResponse } from './held-response.js';
import { bodyLimit, type BodyOptions } from './limit.js';
import { bytesOf, checkResponse, isClosed, type OutgoingResponse } from './response.js';

/** Gets a whole body, which is its own to keep or change, and gives the one to send. `undefined` keeps the original. */
export type Rewrite = (body: Buffer) => Uint8Array | string | undefined | PromiseLike<Uint8Array | string | undefined>;

/**
 * Holds a response until it is ended, then sends what `rewrite` makes of its body. A compressed body is decoded first.
 * If the body changes, its length is corrected and its old encoding, validators and digests are dropped. `rewrite` may
 * set headers. If it throws or rejects, the client gets an empty 500 and the error becomes a process warning.
 *
 * The original goes out unchanged if it has no body, is a range or an event stream, cannot be decoded, or passes the
 * limit, and when the timeout or the signal ends the wait.
 *
 * Throws `ERR_SOCKPEEK_CLOSED` if the head has already been written.
 */
export function rewriteResponse(res: OutgoingResponse, rewrite: Rewrite, options?: BodyOptions): void {
  checkResponse(res);
  checkFunction('rewrite', rewrite);
  const limit = bodyLimit(options);
  if (res.headersSent) throw closed('The head of the response has already been written');
  if (isClosed(res)) return;

  // Stays synchronous if it can, so that `end` has sent the response when it returns, as it otherwise would have.
  const apply = (plain: Buffer | undefined) => {
    if (!held.waiting) return;
    if (plain === undefined) return held.sendOriginal();
    // The headers describe what `rewrite` is given.
    res.removeHeader('content-encoding');
    const before = res.getHeaders();
    const finish = (result: unknown) => {
      if (!held.waiting) return;
      const body = result === undefined ? plain : bytesOf(result, 'utf8', 'result of rewrite');
      if (plain.equals(body)) return held.sendOriginal();
      dropStaleFields(res, held, before);
      // A copy, because the socket reads it later and `rewrite` may use its buffer again.
      held.send(typeof result === 'string' ? body : copyOf(body));
    };
    const fail = (error: unknown) => {
      process.emitWarning(error instanceof Error ? error : builtin('node:util').inspect(error));
      if (held.waiting) sendFailure(res, held);
    };
    try {
      const result = rewrite(copyOf(plain));
      if (typeof result === 'object' && result !== null && 'then' in result) {
        Promise.resolve(result).then(finish).catch(fail);
      } else finish(result);
    } catch (error) {
      fail(error);
    }
  };
  const onEnd = (body: Buffer) => {
    const decoder = decoderFor(header(res, 'content-encoding'));
    if (decoder === undefined) apply(body);
    else void decode(decoder, body, limit).then(apply);
  };
  const held = new HeldResponse(res, { limit, wants: (status) => isRewritable(res, status, limit), onEnd }, options);
}

function header(res: OutgoingResponse, name: string): string {
  return String(res.getHeader(name) ?? '').toLowerCase();
}

function isRewritable(res: OutgoingResponse, status: number, limit: number): boolean {
  if (!responseHasBody(res.req.method, status) || status === 206 || status > 599) return false;
  if (Number(header(res, 'content-length')) > limit) return false;
  if (header(res, 'content-type').startsWith('text/event-stream')) return false;
  if (!['', 'chunked'].includes(header(res, 'transfer-encoding'))) return false;
  const coding = header(res, 'content-encoding');
  return coding === '' || coding === 'identity' || decoderFor(coding) !== undefined;
}

/** Removes what described the old body. A header that differs from `before` was set for the new one, and stays. */
function dropStaleFields(res: OutgoingResponse, held: HeldResponse, before: Record<string, unknown>): void {
  const stale = [...DIGESTS, ...VALIDATORS];
  for (const name of stale) if (res.getHeader(name) === before[name]) res.removeHeader(name);
  held.trailers = held.trailers.filter(([name]) => !stale.includes(name.toLowerCase()));
  res.removeHeader('content-length');
  // Node never uses chunks again once this header has been removed.
  if (res.hasHeader('transfer-encoding') && !held.hasTrailers) res.removeHeader('transfer-encoding');
}

/** Sends nothing of the original, which the rewrite may have been there to hide. */
function sendFailure(res: OutgoingResponse, held: HeldResponse): void {
  for (const name of res.getHeaderNames()) if (name !== 'connection' && name !== 'date') res.removeHeader(name);
  res.statusCode = 500;
  if (res.req.httpVersionMajor < 2) res.statusMessage = '';
  held.trailers = [];
  held.send(new Uint8Array(0));
}
