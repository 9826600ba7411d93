// A server drains a request that nobody has read, once it has been answered. Otherwise its connection would stall, and it
// would never emit 'end'. A peek must neither pass for a reader nor lose bytes to the draining, so it takes that over.
import type { Readable } from 'node:stream';
import { isRequest, takeOverDraining } from '../internals/http-message.js';

// Not a WeakMap: an entry that refers to its key keeps the request from being collected young.
const kDrain = Symbol('sockpeek.drain');

/** `null` from the first peek at a request until it has been answered. */
type Guarded = Readable & { [kDrain]?: (() => void) | null };

/** Does nothing unless `stream` is a server's request. While `isHeld` says so, it is left to `drainIfUnwanted`. */
export function guardDraining(stream: Guarded, isHeld: (stream: Readable) => boolean): void {
  if (!isRequest(stream) || stream.readableDidRead || kDrain in stream) return;
  const request: Guarded = stream;
  request[kDrain] = null;
  takeOverDraining(stream, (drain) => {
    request[kDrain] = drain;
    if (!isHeld(stream)) drainIfUnwanted(stream);
  });
}

/** Drains a request that has been answered, unless a reader has started. */
export function drainIfUnwanted(stream: Guarded): void {
  const drain = stream[kDrain];
  if (!drain || stream.readableDidRead) return;
  if (stream.listenerCount('data') === 0 && stream.listenerCount('readable') === 0) drain();
}
