export { BufferPool, type BufferPoolOptions, type BufferPoolStats, type Lease } from './buffer-pool.js';
