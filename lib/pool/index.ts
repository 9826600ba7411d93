// Memory that is used again. A `BufferPool` lends blocks in power-of-two sizes, and a `ByteQueue` keeps a run of bytes in one
// piece on such a block. Pooled memory never reaches a result: callers get copies, or views that end with a callback.
export { BufferPool, type BufferPoolOptions, type BufferPoolStats, type Lease } from './buffer-pool.js';
