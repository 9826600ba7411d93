import { allocate } from '../core/bytes.js';
import { deferCall, startDeferredCall } from '../peek/deferred-call.js';
import { PeekSession } from '../peek/session.js';
import { wasDumped } from '../internals/http-message.js';
import { copyBuffered, stateOf } from '../internals/stream.js';
import { bodyLimit, type BodyOptions } from './arguments.js';
import { checkMessage, checkUnconsumed, declaredLength, type IncomingBody } from './message.js';
import { whenBuffered, type BodyPlan } from './whole-body.js';

/**
 * Gives a copy of the whole body, which is the caller's, and leaves `req` as it was: it can still be read, piped or
 * peeked at again. The bytes are as they were sent, so a `content-encoding` is not undone. A client that waits for
 * `100 Continue` is sent one, unless the length that it declared is over the limit.
 *
 * Rejects with `ERR_SOCKPEEK_LIMIT`, `ERR_SOCKPEEK_TIMEOUT` or an `AbortError`, after which the whole body can still be
 * streamed; with `ERR_SOCKPEEK_UNEXPECTED_EOF` if the peer left in mid-body; and at once with `ERR_SOCKPEEK_CLOSED` if
 * some of the body has already been read.
 */
export function peekBody(req: IncomingBody, options?: BodyOptions): Promise<Buffer> {
  try {
    checkMessage(req);
    const limit = bodyLimit(options);
    checkUnconsumed(req);
    const take = (length: number) => {
      const body = allocate(length);
      copyBuffered(stateOf(req), body, 0, length);
      return body;
    };
    const plan = { limit, take };
    startDeferredCall(req);
    const mayHurry = isAboutToArrive(req) && PeekSession.existing(req) === undefined;
    return mayHurry ? afterParser(req, plan, options) : whenBuffered(req, plan, options);
  } catch (error) {
    return Promise.reject(error);
  }
}

/** True for an HTTP/1 message that is still only a head. Its stream buffers what comes, even for a new listener. */
function isAboutToArrive(message: IncomingBody): boolean {
  const { length, flowing, sync } = stateOf(message);
  return message.httpVersionMajor === 1 && length === 0 && flowing === null && sync;
}

/**
 * A small body comes in the same packet as its head, but the parser calls the handler before it goes on to the body.
 * Waiting one tick for it costs far less than a peek session, and a reader that starts now needs a later tick.
 */
function afterParser(message: IncomingBody, plan: BodyPlan<Buffer>, options: BodyOptions | undefined): Promise<Buffer> {
  const declared = declaredLength(message);
  if (declared > plan.limit) return whenBuffered(message, plan, options);
  return new Promise((resolve) => {
    deferCall(message, () => {
      const { length, ended, decoder } = stateOf(message);
      const isWhole = length === declared || (ended && length === 0 && !wasDumped(message));
      const isIntact = !decoder && !message.readableDidRead;
      resolve(isWhole && isIntact ? plan.take(length) : whenBuffered(message, plan, options));
    });
  });
}
