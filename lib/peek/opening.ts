import type { PeekOptions } from './index.js';
import { checkInteger, checkOptions, limitOption } from '../core/validate.js';

/** A client that never finishes its opening must not keep a connection for ever. */
const DEFAULT_TIMEOUT = 10_000;

/** Checks the options that `sniff` and `readProxyHeader` share, and fills in their defaults. */
export function openingOptions(
  options: (PeekOptions & { limit?: number | undefined }) | undefined,
  defaultLimit: number,
): PeekOptions & { limit: number } {
  checkOptions(options);
  const { timeout = DEFAULT_TIMEOUT, signal, kernelOnly, limit: asked } = options ?? {};
  const limit = limitOption(asked, defaultLimit);
  if (limit === 0) checkInteger('options.limit', limit, 1, Number.MAX_SAFE_INTEGER);
  return { timeout, signal, kernelOnly, limit };
}
