import type { ChildProcess } from 'node:child_process';
import type { Worker as ClusterWorker } from 'node:cluster';
import type { Server } from 'node:net';
import { invalidType, invalidValue } from '../core/errors.js';
import { checkFunction } from '../core/validate.js';
import type { ProxyHeader } from '../proxy-protocol/index.js';
import { isBuiltInProtocol } from '../sniff/built-in.js';
import type { Matchers, Sniffed } from '../sniff/index.js';
import { checkKeys } from './check-keys.js';
import type { Negotiated } from './connection.js';
import { compileNames } from './names.js';
import { needsVerdict, type RouteHandler, type RouteTarget, type Target, targetsOf } from './targets.js';
import type { Upstream } from './upstream.js';

/** What `choose` is told of a connection. It gets no socket, so that the mux need not make one. */
export interface ConnectionInfo<Own extends Matchers = Record<never, never>> {
  sniffed: Sniffed<Own> & { servername?: string; alpn?: string[]; host?: string };
  /** The PROXY header, if one was read. */
  header: ProxyHeader | undefined;
  /** The bytes that were looked at, after any PROXY header. They are the caller's, and the target still gets them. */
  opening: Buffer;
  /** The addresses are the PROXY header's if it has any. A client on a Unix socket has none. */
  remoteAddress: string | undefined;
  remotePort: number | undefined;
  localAddress: string | undefined;
  localPort: number | undefined;
  /** There only for a mux behind a TLS server. */
  negotiated?: Negotiated;
}

/** What `choose` gives: a target, targets to try in order, or nothing to pass on to the next route. */
export type RouteChoice<Own extends Matchers = Record<never, never>> =
  RouteTarget<Own> | readonly RouteTarget<Own>[] | null | undefined;

/**
 * A route with one fixed target. It fits when all its conditions hold, and a condition with a list holds when any entry
 * does. A `MuxRoute` has the other forms.
 */
export interface Route<Own extends Matchers = Record<never, never>> {
  /** A protocol that `sniff` gives, or one that a matcher does. */
  protocol?: string | readonly string[] | undefined;
  /** The TLS server name: exact, `*.suffix` or `*`. Case and a trailing dot do not count. */
  servername?: string | readonly string[] | undefined;
  /** A protocol that the TLS client offers. Behind a TLS server, the one that was negotiated. */
  alpn?: string | readonly string[] | undefined;
  /** The host of the first HTTP/1 request, without its port. Patterns are as for `servername`. */
  host?: string | readonly string[] | undefined;
  /** What gets the connection. */
  to: Server | ChildProcess | ClusterWorker | Upstream | RouteHandler<Own>;
}

/** Any route that a mux takes: the conditions of a `Route`, and either `to` or `choose`. */
export interface MuxRoute<Own extends Matchers = Record<never, never>> extends Omit<Route<Own>, 'to'> {
  /** An array is tried in order until one target takes the connection. */
  to?: RouteTarget<Own> | readonly RouteTarget<Own>[] | undefined;
  /** Picks the target for each connection. A throw or rejection closes that connection. */
  choose?: ((connection: ConnectionInfo<Own>) => RouteChoice<Own> | PromiseLike<RouteChoice<Own>>) | undefined;
}

type NameTest = (name: string | undefined) => boolean;

/** A `MuxRoute` that has been checked. */
export interface Rule {
  readonly index: number;
  readonly protocols: readonly string[] | undefined;
  readonly servername: NameTest | undefined;
  readonly alpn: readonly string[] | undefined;
  readonly host: NameTest | undefined;
  /** None if there is a `choose`. */
  readonly targets: readonly Target[];
  readonly choose: ((connection: ConnectionInfo) => unknown) | undefined;
  /** Whether it has to wait for the sniff result even when its conditions are known to hold. */
  readonly needsVerdict: boolean;
}

export function compileRoutes(routes: unknown, ownProtocols: string[]): Rule[] {
  if (!Array.isArray(routes)) throw invalidType('options.routes', 'an array', routes);
  if (routes.length === 0) throw invalidValue('options.routes', 'must not be empty');
  return Array.from(routes as unknown[], (route, index) => {
    const name = `options.routes[${index}]`;
    if (typeof route !== 'object' || route === null) throw invalidType(name, 'of type object', route);
    checkKeys(name, route, ['protocol', 'servername', 'alpn', 'host', 'to', 'choose']);
    const conditions = conditionsOf(name, route, ownProtocols);
    const { to, choose } = route as MuxRoute;
    if (choose !== undefined) {
      checkFunction(`${name}.choose`, choose);
      if (to !== undefined) throw invalidValue(name, 'cannot have both "to" and "choose"');
    }
    const targets = choose === undefined ? targetsOf(`${name}.to`, to) : [];
    return { index, ...conditions, targets, choose, needsVerdict: choose !== undefined || targets.some(needsVerdict) };
  });
}

function conditionsOf(
  name: string,
  route: MuxRoute,
  ownProtocols: string[],
): Pick<Rule, 'protocols' | 'servername' | 'alpn' | 'host'> {
  const [protocols, servernames, alpn, hosts] = (['protocol', 'servername', 'alpn', 'host'] as const).map((key) =>
    listOf(`${name}.${key}`, route[key]),
  );
  const needsTls = servernames !== undefined || alpn !== undefined;
  if (needsTls && hosts) throw invalidValue(name, 'cannot match both TLS (servername, alpn) and HTTP/1 (host)');
  const needed = needsTls ? 'tls' : hosts && 'http1';
  for (const protocol of protocols ?? []) {
    if (!isBuiltInProtocol(protocol) && !ownProtocols.includes(protocol)) {
      throw invalidValue(
        `${name}.protocol`,
        `must be a built-in protocol or the name of a matcher. Received "${protocol}"`,
      );
    }
    if (needed !== undefined && protocol !== needed) {
      throw invalidValue(name, `has a condition that only "${needed}" can meet, but names "${protocol}"`);
    }
  }
  return {
    protocols,
    servername: servernames && compileNames(`${name}.servername`, servernames),
    alpn,
    host: hosts && compileNames(`${name}.host`, hosts),
  };
}

function listOf(name: string, value: unknown): string[] | undefined {
  if (value === undefined) return undefined;
  const list: unknown[] = Array.isArray(value) ? Array.from(value) : [value];
  if (!list.every((entry) => typeof entry === 'string')) throw invalidType(name, 'a string or array of strings', value);
  if (list.length === 0 || list.includes('')) throw invalidValue(name, 'must not be empty');
  return list;
}
