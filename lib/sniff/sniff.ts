import type { Readable } from 'node:stream';
import { checkTimeout } from '../core/deadline.js';
import { SockpeekError } from '../core/errors.js';
import { now } from '../core/timers.js';
import { peek } from '../peek/index.js';
import { peekQueued } from '../peek/fast-path.js';
import { lookAhead } from '../peek/look-ahead.js';
import { type MatcherList, matcherList } from './matchers.js';
import { openingOptions } from '../peek/opening.js';
import { AMBIGUOUS_WAIT, Sniffer } from './sniffer.js';
import type { Matchers, Sniffed, SniffOptions } from './types.js';

const DEFAULT_LIMIT = 64 * 1024;
/** Ends a look-ahead with no verdict, so that the next wait can be a short one. */
const AMBIGUOUS = { protocol: '' };

/**
 * Tells which protocol a client speaks, as soon as its bytes decide. It consumes nothing and keeps the kernel guarantee.
 * Bytes that fit no protocol are `'unknown'`, and no byte before the timeout is `'silent'`.
 *
 * Rejects with `ERR_SOCKPEEK_` + `CLOSED` if the stream ends before its first byte or is destroyed, `UNEXPECTED_EOF` if
 * it ends mid-way, `TIMEOUT` if it stalls mid-way, `LIMIT` if a verdict needs more than `limit` bytes, and with whatever
 * a matcher throws. The bytes are still there after each.
 *
 * @example
 * const sniffed = await sniff(socket);
 * if (sniffed.protocol === 'tls') console.log(sniffed.servername);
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

  return (await waitForVerdict(source, settings, matchers)) as Sniffed<Own>;
}

async function waitForVerdict(
  source: Readable,
  settings: ReturnType<typeof openingOptions>,
  matchers: MatcherList | undefined,
): Promise<{ protocol: string }> {
  let sniffer: Sniffer | undefined;
  /** How many bytes there were when the client was last given time to go on with an ambiguous opening. */
  let waitedAt = 0;
  const inspect = (bytes: Buffer, ended: boolean, seen: number) => {
    if (sniffer === undefined || seen === 0) sniffer = new Sniffer(settings.limit, matchers);
    const answer = sniffer.inspect(bytes, ended);
    if (typeof answer !== 'number' || !sniffer.ambiguous) return answer;
    if (bytes.length === waitedAt) return sniffer.inspect(bytes, true);
    waitedAt = bytes.length;
    return AMBIGUOUS;
  };
  const { limit, timeout = Infinity } = settings;
  const start = now();
  const timeLeft = () => Math.max(0, Math.ceil(start + timeout - now()));
  try {
    let verdict = await lookAhead(source, limit, inspect, settings);
    while (verdict === AMBIGUOUS) {
      await peek(source, waitedAt + 1, { ...settings, timeout: Math.min(AMBIGUOUS_WAIT, timeLeft()) }).catch(
        ignoreTimeout,
      );
      verdict = await lookAhead(source, limit, inspect, { ...settings, timeout: timeLeft() });
    }
    return verdict;
  } catch (error) {
    // A stream can also be destroyed with the timeout of some other call.
    if (isTimeout(error) && sniffer === undefined && !source.destroyed) return { protocol: 'silent' };
    throw error;
  }
}

function isTimeout(error: unknown): boolean {
  return error instanceof SockpeekError && error.code === 'ERR_SOCKPEEK_TIMEOUT';
}

function ignoreTimeout(error: unknown): void {
  if (!isTimeout(error)) throw error;
}

/** Throws what `sniff` would reject with for a bad `timeout`, `limit` or `matchers`. */
export function checkSniffOptions(options: SniffOptions): void {
  checkTimeout('options.timeout', openingOptions(options, DEFAULT_LIMIT).timeout);
  if (options.matchers !== undefined) matcherList(options.matchers);
}
