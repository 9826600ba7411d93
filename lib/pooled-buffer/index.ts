export { PooledBuffer, type PooledBufferOptions } from './pooled-buffer.js';
