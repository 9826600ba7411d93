import { checkTimeout } from '../core/deadline.js';
import { invalidType } from '../core/errors.js';
import type { Peer } from '../deliver/peer-address.js';
import { MAX_SIZE } from '../peek/request.js';
import type { Matchers, SniffOptions } from '../sniff/index.js';
import { type MatcherList, matcherList } from '../sniff/matchers.js';
import { booleanOption, checkInteger } from '../core/validate.js';
import { checkKeys } from './check-keys.js';
import type { SocketSettings } from './connection.js';
import { compileRoutes, type MuxRoute, type Rule } from './routes.js';
import { compileTrust } from './trust.js';

export interface MuxOptions<Own extends Matchers = Record<never, never>> extends Pick<
  SniffOptions<Own>,
  'limit' | 'matchers'
> {
  /** The first that fits wins. */
  routes: readonly MuxRoute<NoInfer<Own>>[];
  /** Milliseconds to find a client's route, and before that for a trusted proxy's header. 10 s by default. */
  timeout?: number | undefined;
  /** Milliseconds without a first byte after which a client is `'silent'`. `timeout` by default. */
  silentAfter?: number | undefined;
  /** Milliseconds to connect to each upstream, or to send a socket to each child. 10 s by default. */
  connectTimeout?: number | undefined;
  /** The most connections whose route is not yet known. One more closes the oldest. 4,096 by default. */
  maxUndecided?: number | undefined;
  /** Peers that must start with a PROXY header: addresses, CIDR ranges or `'unix'`. No other's header is believed. */
  trustedProxies?: readonly string[] | undefined;
  /**
   * Whether a trusted proxy must send a header. True by default. If it need not, any client that it passes on without
   * one can forge an address.
   */
  requireProxyHeader?: boolean | undefined;
  /** As for `net.createServer`, for sockets given to handlers. */
  allowHalfOpen?: boolean | undefined;
  /** As for `net.createServer`, for sockets given to handlers in this process. */
  pauseOnConnect?: boolean | undefined;
  /** As for `net.createServer`, for sockets given to handlers. */
  noDelay?: boolean | undefined;
  /** As for `net.createServer`, for every accepted socket and every connection to an upstream. */
  keepAlive?: boolean | undefined;
  keepAliveInitialDelay?: number | undefined;
}

/** `MuxOptions`, checked and with their defaults. */
export interface Settings {
  rules: readonly Rule[];
  isTrusted: ((peer: Peer) => boolean) | undefined;
  requireProxyHeader: boolean;
  matchers: MatcherList | undefined;
  limit: number;
  timeout: number;
  silentAfter: number | undefined;
  connectTimeout: number;
  maxUndecided: number;
  pauseOnConnect: boolean;
  sockets: SocketSettings;
}

const DEFAULT_TIMEOUT = 10_000;
const DEFAULT_LIMIT = 64 * 1024;
const DEFAULT_MAX_UNDECIDED = 4096;

const TIMEOUTS = ['timeout', 'silentAfter', 'connectTimeout'] as const;
const FLAGS = ['allowHalfOpen', 'pauseOnConnect', 'noDelay', 'keepAlive', 'requireProxyHeader'] as const;
const COUNTS = ['limit', 'maxUndecided'] as const;
const OTHERS = ['routes', 'matchers', 'trustedProxies', 'keepAliveInitialDelay'];

export function settingsOf<Own extends Matchers>(options: MuxOptions<Own>): Settings {
  if (typeof options !== 'object' || options === null) throw invalidType('options', 'of type object', options);
  checkKeys('options', options, [...OTHERS, ...TIMEOUTS, ...COUNTS, ...FLAGS]);
  for (const key of TIMEOUTS) checkTimeout(`options.${key}`, options[key]);
  for (const key of FLAGS) booleanOption(`options.${key}`, options[key], false);
  for (const key of COUNTS) {
    const value = options[key];
    if (value !== undefined && value !== Infinity) checkInteger(`options.${key}`, value, 1, Number.MAX_SAFE_INTEGER);
  }
  const { trustedProxies, allowHalfOpen = false, noDelay = false, keepAlive = false } = options;
  const matchers = options.matchers === undefined ? undefined : matcherList(options.matchers);
  return {
    rules: compileRoutes(options.routes, matchers?.map(([protocol]) => protocol) ?? []),
    isTrusted: trustedProxies === undefined ? undefined : compileTrust('options.trustedProxies', trustedProxies),
    requireProxyHeader: options.requireProxyHeader ?? true,
    matchers,
    limit: Math.min(options.limit ?? DEFAULT_LIMIT, MAX_SIZE),
    timeout: options.timeout ?? DEFAULT_TIMEOUT,
    silentAfter: options.silentAfter,
    connectTimeout: options.connectTimeout ?? DEFAULT_TIMEOUT,
    maxUndecided: options.maxUndecided ?? DEFAULT_MAX_UNDECIDED,
    pauseOnConnect: options.pauseOnConnect ?? false,
    sockets: { allowHalfOpen, noDelay, keepAlive, keepAliveInitialDelay: options.keepAliveInitialDelay ?? 0 },
  };
}
