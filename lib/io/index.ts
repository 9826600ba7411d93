// Adapters that give every source and sink of bytes one shape: Node's streams and those of other libraries, web streams,
// iterables and functions. Neither shape ever waits. A `Source` holds one answer until it has all been taken, and a `Sink`
// says whether it wants more. Both call `onReady` when that may have changed, so the waiting is left to the call queue.
export type { ByteSink } from './sinks/to-sink.js';
export type { PullFunction } from './sources/pull-source.js';
export type { ByteSource } from './sources/to-source.js';
