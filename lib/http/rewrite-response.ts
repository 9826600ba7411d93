import { builtin } from '../core/builtin.js';
import { copyOf } from '../core/bytes.js';
import { isThenable } from '../core/callbacks.js';
import { closed, warnOf } from '../core/errors.js';
import { nextTick, queueMicrotask } from '../core/timers.js';
import { checkFunction, isError } from '../core/validate.js';
import { isHttp2Response } from '../internals/http-response.js';
import { bodyBytes, bodyLimit, type BodyOptions } from './arguments.js';
import { canDecode, decode } from './decode.js';
import { describesBody } from './fields.js';
import type { HeldHead } from './held-head.js';
import { HeldResponse, type HeldResponseOwner } from './held-response.js';
import { allowsBody, checkResponse, isClosed, isImitation, type OutgoingResponse } from './response.js';

/** Gets a whole body, which is its own to keep or change, and gives the one to send. `undefined` keeps the original. */
export type Rewrite = (body: Buffer) => Uint8Array | string | undefined | PromiseLike<Uint8Array | string | undefined>;

/** The options of `rewriteResponse`. */
export interface RewriteOptions extends BodyOptions {
  /**
   * Asked once, when the head is written, with the status and headers set on `res`. If it gives false, nothing is held
   * and the response streams as it is written. If it throws, that is treated as a rewrite that throws.
   */
  when?: ((res: OutgoingResponse) => boolean) | undefined;
}

/**
 * Holds a response until it is ended, then sends what `rewrite` makes of its body. A compressed body is decoded first.
 * If the body changes, its length is corrected and its old encoding, validators and digests are dropped. `rewrite` may
 * set headers. If it throws or rejects, the client gets an empty 500 and the error becomes a process warning.
 *
 * The original goes out unchanged if `when` says so; if it has no body, is a range or an event stream, cannot be decoded
 * whole, or passes the limit; and when the timeout or the signal ends the wait.
 *
 * Throws `ERR_SOCKPEEK_CLOSED` if the head has already been written.
 *
 * @example
 * rewriteResponse(res, (body) => body.toString().replace('</body>', '<script src="/reload.js"></script></body>'), {
 *   when: (res) => String(res.getHeader('content-type')).startsWith('text/html'),
 * });
 */
export function rewriteResponse(res: OutgoingResponse, rewrite: Rewrite, options?: RewriteOptions): void {
  checkResponse(res);
  checkFunction('rewrite', rewrite);
  const limit = bodyLimit(options);
  if (options?.when !== undefined) checkFunction('options.when', options.when);
  if (res.headersSent) throw closed('The head of the response has already been written');
  if (!isClosed(res)) new Rewriter(res, rewrite, limit, options);
}

class Rewriter implements HeldResponseOwner {
  readonly limit: number;
  readonly #res: OutgoingResponse;
  readonly #rewrite: Rewrite;
  readonly #when: RewriteOptions['when'];
  readonly #held: HeldResponse;
  #whenThrew = false;

  constructor(res: OutgoingResponse, rewrite: Rewrite, limit: number, options: RewriteOptions | undefined) {
    this.limit = limit;
    this.#res = res;
    this.#rewrite = rewrite;
    this.#when = options?.when;
    this.#held = new HeldResponse(res, this, options);
  }

  wants(): boolean {
    const when = this.#when;
    try {
      if (when !== undefined && !when(this.#res)) return false;
    } catch (error) {
      // Not thrown at the writer, which may be a pipe that nothing can catch for.
      warn(error);
      this.#whenThrew = true;
    }
    return isRewritable(this.#res, this.limit);
  }

  onEnd(body: Buffer, head: HeldHead): void {
    if (this.#whenThrew) return this.#sendFailure(head);
    const coding = header(this.#res, 'content-encoding');
    if (!canDecode(coding)) return this.#apply(body, head);
    const onDecoded = (plain: Buffer | undefined) => {
      if (!this.#held.waiting) return;
      if (plain === undefined) this.#held.sendOriginal();
      else this.#apply(plain, head);
    };
    decode(coding, body, this.limit).then(onDecoded).catch(warn);
  }

  /** Stays synchronous if it can, so that `end` has sent the response when it returns, as it otherwise would have. */
  #apply(plain: Buffer, head: HeldHead): void {
    const res = this.#res;
    head.allowEdits();
    // The headers describe what `rewrite` is given.
    res.removeHeader('content-encoding');
    const before = res.getHeaders();
    // Queued before anything that `rewrite` queues, so that the head is editable again before `rewrite` goes on.
    const allowEdits = () => head.allowEdits();
    nextTick(allowEdits);
    queueMicrotask(allowEdits);

    const fail = (error: unknown) => {
      warn(error);
      if (this.#held.waiting) this.#sendFailure(head);
    };
    const finish = (result: unknown) => {
      if (!this.#held.waiting) return;
      let body;
      try {
        body = result === undefined ? plain : bodyBytes('result of rewrite', result);
      } catch (error) {
        return fail(error);
      }
      if (plain.equals(body)) return this.#held.sendOriginal();
      this.#dropStaleFields(before);
      // Bytes are copied, because the socket reads them later and `rewrite` may use its buffer again.
      this.#held.send(typeof result !== 'string' ? copyOf(body) : isImitation(res) ? result : body);
    };

    let result;
    try {
      result = this.#rewrite.call(undefined, copyOf(plain));
    } catch (error) {
      return fail(error);
    }
    if (!isThenable(result)) return finish(result);
    // What runs next is the rest of the writer's code, whose changes are too late.
    if (this.#held.waiting) head.freeze();
    Promise.resolve(result).then(finish, fail).catch(warn);
  }

  /** Removes what described the old body. A header that differs from `before` was set for the new one, and stays. */
  #dropStaleFields(before: Record<string, unknown>): void {
    const res = this.#res;
    for (const name of Object.keys(before)) {
      if (describesBody(name) && res.getHeader(name) === before[name]) res.removeHeader(name);
    }
    res.removeHeader('content-length');
    // Node never uses chunks again once this header has been removed.
    if (res.hasHeader('transfer-encoding') && !this.#held.trailers.expected) res.removeHeader('transfer-encoding');
  }

  /** Sends nothing of the original, which the rewrite may have been there to hide. */
  #sendFailure(head: HeldHead): void {
    const res = this.#res;
    head.allowEdits();
    for (const name of res.getHeaderNames()) if (name !== 'connection' && name !== 'date') res.removeHeader(name);
    res.statusCode = 500;
    if (!isHttp2Response(res)) res.statusMessage = '';
    this.#held.trailers.removeAll();
    this.#held.send('');
  }
}

function header(res: OutgoingResponse, name: string): string {
  return String(res.getHeader(name) ?? '').toLowerCase();
}

function isRewritable(res: OutgoingResponse, limit: number): boolean {
  const status = Number(res.statusCode);
  if (!allowsBody(res) || status === 206 || status > 599) return false;
  if (Number(header(res, 'content-length')) > limit) return false;
  if (header(res, 'content-type').startsWith('text/event-stream')) return false;
  if (!['', 'chunked'].includes(header(res, 'transfer-encoding'))) return false;
  const coding = header(res, 'content-encoding');
  return coding === '' || coding === 'identity' || canDecode(coding);
}

function warn(error: unknown): void {
  if (isError(error)) warnOf(error);
  else process.emitWarning(builtin('node:util').inspect(error));
}
