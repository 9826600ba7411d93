import type { Readable } from 'node:stream';
import { checkTimeout } from '../core/deadline.js';
import { SockpeekError } from '../core/errors.js';
import { peekQueued } from '../peek/fast-path.js';
import { lookAhead } from '../peek/look-ahead.js';
import { matcherList } from './matchers.js';
import { openingOptions } from '../peek/opening.js';
import { Sniffer } from './sniffer.js';
import type { Matchers, Sniffed, SniffOptions } from './types.js';

const DEFAULT_LIMIT = 64 * 1024;

/**
 * Tells which protocol a client speaks, as soon as its bytes decide. It consumes nothing and keeps the kernel guarantee.
 * Bytes that fit no protocol are `'unknown'`, and no byte before the timeout is `'silent'`.
 *
 * Rejects with `ERR_SOCKPEEK_` + `CLOSED` if the stream ends before its first byte or is destroyed, `UNEXPECTED_EOF` if
 * it ends mid-way, `TIMEOUT` if it stalls mid-way, `LIMIT` if a verdict needs more than `limit` bytes, and with whatever
 * a matcher throws. The bytes are still there after each.
 */
export async function sniff<Own extends Matchers = Record<never, never>>(
  source: Readable,
  options?: SniffOptions<Own>,
): Promise<Sniffed<Own>> {
  const settings = openingOptions(options, DEFAULT_LIMIT);
  const matchers = options?.matchers === undefined ? undefined : matcherList(options.matchers);
  const queued = matchers === undefined ? peekQueued(source, settings.limit, settings) : undefined;
  const verdict = queued && new Sniffer(settings.limit, undefined).inspect(queued, false);
  if (typeof verdict === 'object') return verdict as Sniffed<Own>;

  let sniffer: Sniffer | undefined;
  const inspect = (bytes: Buffer, ended: boolean, seen: number) => {
    if (sniffer === undefined || seen === 0) sniffer = new Sniffer(settings.limit, matchers);
    return sniffer.inspect(bytes, ended);
  };
  try {
    return (await lookAhead(source, settings.limit, inspect, settings)) as Sniffed<Own>;
  } catch (error) {
    const timedOut = error instanceof SockpeekError && error.code === 'ERR_SOCKPEEK_TIMEOUT';
    // A stream can also be destroyed with the timeout of some other call.
    if (timedOut && sniffer === undefined && !source.destroyed) return { protocol: 'silent' };
    throw error;
  }
}

/** Throws what `sniff` would reject with for a bad `timeout`, `limit` or `matchers`. */
export function checkSniffOptions(options: SniffOptions): void {
  checkTimeout('options.timeout', openingOptions(options, DEFAULT_LIMIT).timeout);
  if (options.matchers !== undefined) matcherList(options.matchers);
}
