import type { Duplex } from 'node:stream';
import { checkTimeout, checkWaitOptions, type WaitOptions } from '../core/deadline.js';
import { invalidType, invalidValue } from '../core/errors.js';
import { bypassesBuffer, isSocket } from '../internals/socket.js';
import { checkSource } from '../internals/source.js';
import { Session } from './session.js';

export interface RelayOptions extends WaitOptions {
  /**
   * Milliseconds with no byte delivered in either direction before `ERR_SOCKPEEK_TIMEOUT`. It can run over by an
   * eighth. The default is `Infinity`. `timeout`, in contrast, bounds the whole relay.
   */
  idleTimeout?: number | undefined;
}

export interface RelayResult {
  /** The bytes taken from `a` and written to `b`, including those that `a` had already buffered. */
  aToB: number;
  /** The same for the other direction. */
  bToA: number;
}

const taken = new WeakSet<Duplex>();

function checkStream(name: string, stream: Duplex): void {
  // Not `instanceof`, which would shut out the streams of the `readable-stream` package.
  if (typeof stream?.writableFinished !== 'boolean' || typeof stream.readableEnded !== 'boolean') {
    throw invalidType(name, 'an instance of stream.Duplex', stream);
  }
  checkSource(stream, name);
  if (isSocket(stream) && bypassesBuffer(stream)) throw invalidValue(name, 'must not have the "onread" option');
  if (taken.has(stream)) throw invalidValue(name, 'was already given to a relay');
}

/**
 * Carries bytes both ways between two streams until both directions have ended, then closes both and gives the counts.
 * Between plain sockets on Linux the kernel moves the bytes, and none enters the process.
 *
 * The relay owns the streams from the call on, and handles their errors. Either may still be connecting. What they have
 * buffered goes first, and a half-close is passed on whatever `allowHalfOpen` was.
 *
 * If one stream fails, the other is given the bytes that came before the failure and is then reset. The promise rejects
 * with the stream's error, or with `ERR_SOCKPEEK_CLOSED` if it was destroyed without one. A timeout or an abort resets
 * both at once. Only a bad argument or a signal that is already aborted leaves the streams untouched.
 */
export async function relay(a: Duplex, b: Duplex, options?: RelayOptions): Promise<RelayResult> {
  checkStream('a', a);
  checkStream('b', b);
  if (a === b) throw invalidValue('b', "must not be the same stream as 'a'");
  checkWaitOptions(options);
  checkTimeout('options.idleTimeout', options?.idleTimeout);
  taken.add(a).add(b);
  return new Promise((resolve, reject) => new Session(a, b, resolve, reject).start(options));
}
