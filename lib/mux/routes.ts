import type { ChildProcess } from 'node:child_process';
import type { Worker } from 'node:cluster';
import type { Server, Socket } from 'node:net';
import { invalidType, invalidValue } from '../core/errors.js';
import { isBuiltInProtocol } from '../sniff/built-in.js';
import type { ProxyHeader } from '../proxy-protocol/index.js';
import type { Matchers, Sniffed } from '../sniff/index.js';
import { isServer } from '../deliver/deliver.js';
import { processOf } from '../hand-off/send-socket.js';
import { checkKeys } from './check-keys.js';
import { compileNames, withoutPort } from './names.js';
import { checkUpstream, type Upstream } from './upstream.js';

/** Owns the socket, of which only the PROXY header, if any, was consumed. A throw or rejection closes it. */
export type RouteHandler<Own extends Matchers = Record<never, never>> = (
  socket: Socket,
  sniffed: Sniffed<Own>,
  header: ProxyHeader | undefined,
) => unknown;

/** A route fits when all its conditions hold. A condition with a list holds when any entry does. */
export interface Route<Own extends Matchers = Record<never, never>> {
  /** A protocol that `sniff` gives, or one that a matcher does. */
  protocol?: string | readonly string[] | undefined;
  /** The TLS server name: exact, `*.suffix` or `*`. Case and a trailing dot do not count. */
  servername?: string | readonly string[] | undefined;
  /** A protocol that the TLS client offers. */
  alpn?: string | readonly string[] | undefined;
  /** The host of the first HTTP/1 request, without its port. Patterns are as for `servername`. */
  host?: string | readonly string[] | undefined;
  to: Server | ChildProcess | Worker | Upstream | RouteHandler<Own>;
}

export type Target =
  | { kind: 'server'; server: Server }
  | { kind: 'handler'; handler: RouteHandler }
  | { kind: 'child'; child: ChildProcess | Worker }
  | { kind: 'upstream'; upstream: Upstream };

type Condition = (sniffed: Sniffed) => boolean;

/** Checks the routes, and gives the function that finds the first to fit. */
export function compileRoutes(routes: unknown, ownProtocols: string[]): (sniffed: Sniffed) => Target | undefined {
  if (!Array.isArray(routes)) throw invalidType('options.routes', 'an array', routes);
  if (routes.length === 0) throw invalidValue('options.routes', 'must not be empty');
  const compiled = Array.from(routes as unknown[], (route, index) => {
    const name = `options.routes[${index}]`;
    if (typeof route !== 'object' || route === null) throw invalidType(name, 'of type object', route);
    checkKeys(name, route, ['protocol', 'servername', 'alpn', 'host', 'to']);
    return {
      conditions: conditionsOf(name, route as Route, ownProtocols),
      target: targetOf(`${name}.to`, (route as Route).to),
    };
  });
  return (sniffed) => compiled.find(({ conditions }) => conditions.every((holds) => holds(sniffed)))?.target;
}

function conditionsOf(name: string, route: Route, ownProtocols: string[]): Condition[] {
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

  const conditions: Condition[] = [];
  if (protocols) conditions.push((sniffed) => protocols.includes(sniffed.protocol));
  if (servernames) {
    const matches = compileNames(`${name}.servername`, servernames);
    conditions.push((sniffed) => sniffed.protocol === 'tls' && matches(sniffed.servername));
  }
  if (alpn) conditions.push((sniffed) => sniffed.protocol === 'tls' && alpn.some((id) => sniffed.alpn.includes(id)));
  if (hosts) {
    const matches = compileNames(`${name}.host`, hosts);
    conditions.push((sniffed) => sniffed.protocol === 'http1' && matches(sniffed.host && withoutPort(sniffed.host)));
  }
  return conditions;
}

function listOf(name: string, value: unknown): string[] | undefined {
  if (value === undefined) return undefined;
  const list: unknown[] = Array.isArray(value) ? Array.from(value) : [value];
  if (!list.every((entry) => typeof entry === 'string')) throw invalidType(name, 'a string or array of strings', value);
  if (list.length === 0 || list.includes('')) throw invalidValue(name, 'must not be empty');
  return list;
}

function targetOf(name: string, to: unknown): Target {
  if (typeof to === 'function') return { kind: 'handler', handler: to as RouteHandler };
  if (isServer(to)) return { kind: 'server', server: to };
  if (typeof to === 'object' && to !== null && ('port' in to || 'path' in to)) {
    return { kind: 'upstream', upstream: checkUpstream(name, to) };
  }
  if (processOf(to) !== undefined) return { kind: 'child', child: to as ChildProcess | Worker };
  throw invalidType(name, 'a net.Server, a function, a child with an IPC channel, { host, port } or { path }', to);
}
