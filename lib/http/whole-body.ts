import type { Readable } from 'node:stream';
import type { WaitOptions } from '../core/deadline.js';
import { overLimit, SockpeekError } from '../core/errors.js';
import { PeekSession } from '../peek/session.js';
import { http2StreamOf, inviteBody } from '../internals/http-message.js';
import { Request } from '../peek/request.js';
import { checkUnconsumed, type IncomingBody } from './message.js';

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
  /** The length at which the buffer holds the whole body, or `NaN` if only its end can tell. */
  declared: number;
  /** `take` changes the buffer. It has its turn alone, and is also called past the limit. */
  replaces?: boolean;
  /** Gets the length of the buffered body, before any reader has had a turn. It must not give `undefined`. */
  take(length: number): Result;
}

/** Waits until all of a body is in its stream's buffer. */
class BodyRequest<Result> extends Request<Result> {
  readonly #plan: BodyPlan<Result>;

  constructor(plan: BodyPlan<Result>) {
    super(plan.limit + 1);
    this.#plan = plan;
  }

  override get consumes(): boolean {
    return this.#plan.replaces === true;
  }

  attempt(source: Readable, _transport: unknown, arrived: number): Result {
    const message = source as IncomingBody;
    const plan = this.#plan;
    if (arrived > plan.limit && !plan.replaces) throw overLimit('The body', plan.limit);
    // Node 20 ends an HTTP/2 request cleanly when its stream is reset.
    const stream = http2StreamOf(message);
    if (stream && (message.aborted || stream.rstCode) && arrived !== plan.declared) throw cutShort();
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
  const stream = request.settled ? undefined : http2StreamOf(message);
  // Pausing an HTTP/2 request also pauses the stream behind it, and asking for more does not always undo that.
  const keepComing = stream && (() => void stream.resume());
  try {
    if (!request.settled) inviteBody(message);
    if (keepComing) {
      keepComing();
      message.on('pause', keepComing);
    }
    return await result;
  } catch (error) {
    throw meansPeerLeft(message, error) ? cutShort({ cause: error }) : error;
  } finally {
    if (keepComing) message.off('pause', keepComing);
  }
}
