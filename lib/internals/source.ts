// What the peek family accepts, and what a stream's state means for a call on it.
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { addonStatus } from '../addon/binding.js';
import { closed, invalidType, invalidValue, systemError } from '../core/errors.js';
import { hasKnownForm } from './chunks.js';
import { isSocket, wasSentAway } from './socket.js';
import { streamFault } from './stream-check.js';
import { http2WasCut, isOldReadable, oldReadableIsWhole } from './stream-facts.js';
import { stateOf, unknownStreams, type StreamState } from './stream.js';

export function checkSource(source: unknown, name = 'source'): StreamState {
  const state = typeof (source as Readable | undefined)?.read === 'function' ? stateOf(source as Readable) : undefined;
  // streamx has a `_readableState` too, with nothing of Node's in it.
  if (state?.length === undefined || !hasKnownForm(state)) {
    const advice = 'For bytes from anything else, use a Reader, or pass new Reader(source).toStream()';
    throw invalidType(name, `a Readable of Node or of readable-stream 2 or later. ${advice}`, source);
  }
  if (state.objectMode) throw invalidValue(name, 'is in object mode, so it has no bytes to look at');
  if (state.decoder)
    throw invalidValue(name, 'gives strings since setEncoding() was called, so it has no bytes to look at');
  const fault = streamFault();
  if (fault !== undefined) throw unknownStreams(fault);
  return state;
}

export function checkSocket(socket: unknown): asserts socket is Socket {
  if (!isSocket(socket)) throw invalidType('socket', 'an instance of net.Socket', socket);
}

/** Why no more bytes will come from a stream that has not ended, if that is so. */
export function failureOf(stream: Readable): Error | undefined {
  const state = stateOf(stream);
  if (state.errored) return state.errored;
  if (state.destroyed) return closed('The stream was destroyed');
  return isSocket(stream) && wasSentAway(stream) ? sentAway() : undefined;
}

/** Why the end that a stream shows is not the end of its bytes, if that is so. */
export function falseEnd(stream: Readable): Error | undefined {
  const isCut = http2WasCut(stream) || (isOldReadable(stream) && !oldReadableIsWhole(stream));
  return isCut ? (stateOf(stream).errored ?? cutOff()) : undefined;
}

export function cutOff(): Error {
  return closed('The stream was cut off before its end');
}

export function sentAway(): Error {
  return closed('The socket was sent to another process');
}

/** Why a stream has no kernel socket. */
export function whyNoKernel(stream: Readable): string {
  if (!isSocket(stream)) return 'the stream is not a socket';
  if ('encrypted' in stream) return 'the kernel holds only the ciphertext of a TLS socket';
  const status = addonStatus();
  return status.loaded ? 'the addon cannot reach a kernel socket behind this stream' : status.reason;
}

export function ignoreError(): void {}

/**
 * Passes on an error that was taken from the kernel, which reports it only once: Node would otherwise see a clean end.
 * The caller is given the error, so the socket's `'error'` event needs no listener.
 */
export function failSocket(socket: Readable, errno: number): Error {
  const error = systemError(errno, 'read');
  if (!socket.destroyed) socket.once('error', ignoreError).destroy(error);
  return error;
}
