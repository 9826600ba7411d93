import { invalidType } from '../core/errors.js';
import { BufferPool, sharedPool } from './buffer-pool.js';

/** How many bytes are moved at a time. */
export const DEFAULT_SIZE = 64 * 1024;
export const DEFAULT_LIMIT = 16 * 1024 * 1024;

export function poolOption(value: unknown): BufferPool {
  if (value === undefined) return sharedPool;
  if (!(value instanceof BufferPool)) throw invalidType('options.pool', 'an instance of BufferPool', value);
  return value;
}
