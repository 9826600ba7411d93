// A growable queue of bytes in pooled memory, which is filled from any source and emptied into any sink. Calls that fill it
// wait in one queue and calls that empty it in another, so the two can overlap.
export { PooledBuffer, type PooledBufferOptions } from './pooled-buffer.js';
