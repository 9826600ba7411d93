import type { Duplex } from 'node:stream';
import { checkTimeout, checkWaitOptions } from '../core/deadline.js';
import { invalidType, invalidValue } from '../core/errors.js';
import { SocketHandle } from '../internals/handle.js';
import { relayedStreams } from '../internals/relayed.js';
import { bypassesBuffer, isSocket } from '../internals/socket.js';
import { checkSource } from '../internals/source.js';
import { Session } from './session.js';
import type { RelayOptions, RelayResult } from './types.js';

function checkStream(name: string, stream: Duplex): void {
  // Not `instanceof`, which would shut out the streams of the `readable-stream` package.
  if (typeof stream?.writableFinished !== 'boolean' || typeof stream.readableEnded !== 'boolean') {
    const advice = 'Pipe any other stream both ways to one end of a stream.duplexPair(), and pass the other end';
    throw invalidType(name, `a Duplex of Node or of readable-stream 4. ${advice}`, stream);
  }
  checkSource(stream, name);
  if (isSocket(stream) && bypassesBuffer(stream)) throw invalidValue(name, 'must not have the "onread" option');
  if (relayedStreams.has(stream)) throw invalidValue(name, 'was already given to a relay');
  const owner = SocketHandle.existing(stream);
  if (owner?.state === 'being sent') throw owner.refusal('relaying')!;
}

/**
 * Carries bytes both ways between two streams until both directions have ended, then closes both and gives the counts.
 * Between plain sockets on Linux the addon moves the bytes, and no JavaScript runs for each chunk.
 *
 * The relay owns the streams from the call on, and handles their errors. Either may still be connecting. What they have
 * buffered goes first, and a half-close is passed on whatever `allowHalfOpen` was.
 *
 * If one stream fails, the other is given the bytes that came before the failure and is then reset. The promise rejects
 * with the stream's error, or with `ERR_SOCKPEEK_CLOSED` if it was destroyed without one. A timeout or an abort resets
 * both at once. The streams are left untouched only by a bad argument, a signal that is already aborted, or a socket
 * that `sendSocket` is sending, which gives `ERR_SOCKPEEK_CLOSED`.
 *
 * @example
 * const { aToB, bToA } = await relay(client, net.connect(5432, 'db.internal'), { idleTimeout: 60_000 });
 */
export async function relay(a: Duplex, b: Duplex, options?: RelayOptions): Promise<RelayResult> {
  checkStream('a', a);
  checkStream('b', b);
  if (a === b) throw invalidValue('b', "must not be the same stream as 'a'");
  checkWaitOptions(options);
  checkTimeout('options.idleTimeout', options?.idleTimeout);
  relayedStreams.add(a).add(b);
  return new Promise((resolve, reject) => new Session(a, b, resolve, reject).start(options));
}
