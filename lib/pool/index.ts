export { BufferPool, type BufferPoolOptions, type BufferPoolStats, type Lease } from './buffer-pool.js';
export { PooledBuffer, type PooledBufferOptions } from './pooled-buffer.js';
export type { ByteSink } from './sinks/to-sink.js';
export type { PullFunction } from './sources/pull-source.js';
export type { ByteSource } from './sources/to-source.js';
