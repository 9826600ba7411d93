import type { Socket } from 'node:net';
import { checkTimeout } from '../core/deadline.js';
import { invalidType } from '../core/errors.js';
import type { Matchers, Sniffed, SniffOptions } from '../sniff/index.js';
import { matcherList } from '../sniff/matchers.js';
import { booleanOption, checkInteger } from '../core/validate.js';
import { checkKeys } from './check-keys.js';
import { compileRoutes, type Route, type Target } from './routes.js';
import { compileTrust } from './trust.js';

export interface MuxOptions<Own extends Matchers = Record<never, never>> extends Pick<
  SniffOptions<Own>,
  'limit' | 'matchers'
> {
  /** The first that fits wins. */
  routes: readonly Route<NoInfer<Own>>[];
  /** Milliseconds that a client has to show its protocol, and a trusted proxy to send its header. 10 s by default. */
  timeout?: number | undefined;
  /** Milliseconds without a first byte after which a client is `'silent'`. `timeout` by default. */
  silentAfter?: number | undefined;
  /** Milliseconds to connect to an upstream, or to send a socket to a child. 10 s by default. */
  connectTimeout?: number | undefined;
  /** The most connections whose route is not yet known. One more closes the oldest. 4,096 by default. */
  maxUndecided?: number | undefined;
  /** Peers that must start with a PROXY header: addresses, CIDR ranges or `'unix'`. No other's header is believed. */
  trustedProxies?: readonly string[] | undefined;
  /** As for `net.createServer`, for sockets given to handlers. */
  allowHalfOpen?: boolean | undefined;
  /** As for `net.createServer`, for sockets given to handlers in this process. */
  pauseOnConnect?: boolean | undefined;
  /** As for `net.createServer`, for sockets given to handlers. */
  noDelay?: boolean | undefined;
  /** As for `net.createServer`, for every accepted socket. */
  keepAlive?: boolean | undefined;
  keepAliveInitialDelay?: number | undefined;
}

/** `MuxOptions`, checked and with their defaults. */
export interface Settings {
  findTarget: (sniffed: Sniffed) => Target | undefined;
  isTrusted: ((socket: Socket) => boolean) | undefined;
  sniffing: SniffOptions<Record<never, never>> & { timeout: number };
  silentAfter: number | undefined;
  connectTimeout: number;
  maxUndecided: number;
  pauseOnConnect: boolean;
}

const DEFAULT_TIMEOUT = 10_000;
const DEFAULT_MAX_UNDECIDED = 4096;

const TIMEOUTS = ['timeout', 'silentAfter', 'connectTimeout'] as const;
const FLAGS = ['allowHalfOpen', 'pauseOnConnect', 'noDelay', 'keepAlive'] as const;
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
  const { limit, trustedProxies, maxUndecided = DEFAULT_MAX_UNDECIDED } = options;
  const matchers = options.matchers === undefined ? undefined : Object.fromEntries(matcherList(options.matchers));
  const sniffing = { timeout: options.timeout ?? DEFAULT_TIMEOUT, limit, matchers };
  return {
    findTarget: compileRoutes(options.routes, Object.keys(matchers ?? {})),
    isTrusted: trustedProxies === undefined ? undefined : compileTrust('options.trustedProxies', trustedProxies),
    sniffing,
    silentAfter: options.silentAfter,
    connectTimeout: options.connectTimeout ?? DEFAULT_TIMEOUT,
    maxUndecided,
    pauseOnConnect: options.pauseOnConnect ?? false,
  };
}
