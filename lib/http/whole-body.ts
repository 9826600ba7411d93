import type { Readable } from 'node:stream';
import type { WaitOptions } from '../core/deadline.js';
import { overLimit, SockpeekError } from '../core/errors.js';
import { PeekSession } from '../peek/session.js';
import { http2StreamOf, inviteBody } from '../internals/http-message.js';
import { Request } from '../peek/request.js';
import { checkUnconsumed, declaredLength, type IncomingBody } from './message.js';

function cutShort(options?: { cause: unknown }): SockpeekError {
  return new SockpeekError('ERR_SOCKPEEK_UNEXPECTED_EOF', 'The peer left before the end of the body', options);
}

function meansPeerLeft(message: IncomingBody, error: unknown): boolean {
  const { code } = error as NodeJS.ErrnoException;
  if (error === message.errored) return code === 'ECONNRESET';
  // Newer versions of Node destroy an HTTP/2 request whose stream was reset, and give no error.
  return code === 'ERR_SOCKPEEK_CLOSED' && message.destroyed && http2StreamOf(message)?.destroyed === true;
}

export interface BodyPlan<Result> {
  limit: number;
  /** `take` changes the buffer. It has its turn alone, and is also called past the limit. */
  replaces?: boolean;
  /** Gets the length of the buffered body, before any reader has had a turn. It must not give `undefined`. */
  take(length: number): Result;
}

/** Waits until all of a body is in its stream's buffer. */
class BodyRequest<Result> extends Request<Result> {
  readonly #plan: BodyPlan<Result>;

  constructor(plan: BodyPlan<Result>) {
    // It needs no bytes at first, so that it sees the headers as soon as the calls before it are done with them.
    super(0);
    this.#plan = plan;
  }

  override get consumes(): boolean {
    return this.#plan.replaces === true;
  }

  attempt(source: Readable, _handle: unknown, arrived: number, ended: boolean): Result | undefined {
    const message = source as IncomingBody;
    const plan = this.#plan;
    const declared = declaredLength(message);
    if (!plan.replaces && (arrived > plan.limit || declared > plan.limit)) throw overLimit('The body', plan.limit);
    this.need = plan.limit + 1;
    if (arrived < this.need && !ended) return undefined;
    // Node 20 ends an HTTP/2 request cleanly when its stream is reset.
    const stream = http2StreamOf(message);
    if (stream && (message.aborted || stream.rstCode) && arrived !== declared) throw cutShort();
    checkUnconsumed(message);
    return plan.take(arrived);
  }
}

/**
 * Lets the whole body into the stream's buffer, consuming none, and gives what the plan takes from it. Rejects with
 * `LIMIT` past the plan's limit, and with `UNEXPECTED_EOF` if the peer left.
 */
export async function whenBuffered<Result>(
  message: IncomingBody,
  plan: BodyPlan<Result>,
  options: WaitOptions | undefined,
): Promise<Result> {
  const request = new BodyRequest(plan);
  const result = PeekSession.of(message).add(request, options && { timeout: options.timeout, signal: options.signal });
  try {
    if (!request.settled) inviteBody(message);
    return await result;
  } catch (error) {
    throw meansPeerLeft(message, error) ? cutShort({ cause: error }) : error;
  }
}
