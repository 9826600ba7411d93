// A server drains a request that nobody has read, once it has been answered. Otherwise its connection would stall, and it
// would never emit 'end'. A peek must neither pass for a reader nor lose bytes to the draining, so it takes that over.
// It also sees to it that a paused request's body keeps coming while a peek waits.
import type { Readable } from 'node:stream';
import { isRequest, keepBodyComing, takeOverDraining } from '../internals/http-message.js';

// Not a WeakMap: an entry that refers to its key keeps the request from being collected young.
const kDrain = Symbol('sockpeek.drain');

/** `null` from the first peek at a request until it has been answered. */
type Guarded = Readable & { [kDrain]?: (() => void) | null };

/** Does nothing unless `stream` is a server's request. While `isPeeking` says so, it is left to `drainIfUnwanted`. */
export function guardDraining(stream: Guarded, isPeeking: (stream: Readable) => boolean): void {
  if (!isRequest(stream)) return;
  keepBodyComing(stream, isPeeking);
  if (stream.readableDidRead || kDrain in stream) return;
  const request: Guarded = stream;
  request[kDrain] = null;
  takeOverDraining(stream, (drain) => {
    request[kDrain] = drain;
    if (!isPeeking(stream)) drainIfUnwanted(stream);
  });
}

/** Drains a request that has been answered, unless a reader has started. */
export function drainIfUnwanted(stream: Guarded): void {
  if (stream[kDrain] && !stream.readableDidRead) stream[kDrain]();
}
