import type { Server, Socket } from 'node:net';
import { invalidType, invalidValue } from '../core/errors.js';
import { isServer, refuseApplication } from '../deliver/kinds.js';
import { type HandOffTarget, isHandOffTarget } from '../hand-off/target.js';
import type { ProxyHeader } from '../proxy-protocol/index.js';
import type { Matchers, Sniffed } from '../sniff/index.js';
import { checkUpstream, type Upstream } from './upstream.js';

/** Owns the socket, of which only the PROXY header, if any, was consumed. A throw or rejection closes it. */
export type RouteHandler<Own extends Matchers = Record<never, never>> = (
  socket: Socket,
  sniffed: Sniffed<Own>,
  header: ProxyHeader | undefined,
) => unknown;

/** Where a connection can go: a server or handler in this thread, a child or another thread, or an upstream. */
export type RouteTarget<Own extends Matchers = Record<never, never>> =
  Server | HandOffTarget | Upstream | RouteHandler<Own>;

/** A `RouteTarget` that has been checked. */
export type Target =
  | { kind: 'server'; to: Server }
  | { kind: 'handler'; to: RouteHandler }
  | { kind: 'child'; to: HandOffTarget }
  | { kind: 'upstream'; to: Upstream };

/** Checks a route's `to`, or what its `choose` gave. */
export function targetsOf(name: string, to: unknown): Target[] {
  if (!Array.isArray(to)) return [targetOf(name, to)];
  if (to.length === 0) throw invalidValue(name, 'must not be empty');
  return Array.from(to as unknown[], (one, index) => targetOf(`${name}[${index}]`, one));
}

function targetOf(name: string, to: unknown): Target {
  if (isServer(to)) return { kind: 'server', to };
  refuseApplication(name, to);
  if (typeof to === 'function') return { kind: 'handler', to: to as RouteHandler };
  if (typeof to === 'object' && to !== null && ('port' in to || 'path' in to)) {
    return { kind: 'upstream', to: checkUpstream(name, to) };
  }
  if (isHandOffTarget(to)) return { kind: 'child', to };
  const kinds = 'a net.Server, a function, a child with an IPC channel, a Worker, { host, port } or { path }';
  throw invalidType(name, kinds, to);
}

/** A handler and a child are told what was sniffed. */
export function needsVerdict({ kind }: Target): boolean {
  return kind === 'handler' || kind === 'child';
}
