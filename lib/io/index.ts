export type { ByteSink } from './sinks/to-sink.js';
export type { PullFunction } from './sources/pull-source.js';
export type { ByteSource } from './sources/to-source.js';
