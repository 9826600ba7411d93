import type { Server } from 'node:net';
import type { ConnectionErrorEvents } from '../deliver/failures.js';
import { adoptServer } from '../deliver/servers.js';
import { isThread } from '../hand-off/target.js';
import { threadRefusal } from '../hand-off/thread-link.js';
import type { Matchers } from '../sniff/index.js';
import { createAcceptor } from './accept.js';
import { type MuxOptions, settingsOf } from './options.js';
import { type MuxStats, Router } from './router.js';

/** What a mux has that other `net.Server`s do not. */
export interface MuxMembers {
  /** The counters as they are now, in a new object. */
  readonly stats: MuxStats;
  /** Closes the HTTP/1 connections that this mux routed to servers in this thread, if they are between requests. */
  closeIdleConnections(): void;
  /** Closes every connection that this mux has in this thread, relays and undecided ones too. It goes on listening. */
  closeAllConnections(): void;
}

/**
 * A `net.Server`. Its `close()` ends undecided connections and idle HTTP ones, and waits for the others that are in this
 * thread. It closes no target.
 */
export type Mux = ConnectionErrorEvents & Server & MuxMembers;

/**
 * Makes a server that sniffs each connection and gives it, with every byte, to the first route that fits. A failure
 * closes that one connection and emits `'connectionError'`. A wrong route or option throws here, and so does a
 * worker thread as a target where none can be given a socket.
 *
 * @example
 * ```ts
 * createMux({
 *   routes: [
 *     { protocol: 'ssh', to: { host: '127.0.0.1', port: 22 } },
 *     { protocol: 'tls', to: https.createServer(credentials, app) },
 *   ],
 * }).listen(443);
 * ```
 */
export function createMux<Own extends Matchers = Record<never, never>>(options: MuxOptions<Own>): Mux {
  const settings = settingsOf(options);
  const targets = settings.rules.flatMap((rule) => rule.targets);
  const refusal = targets.some(({ to }) => isThread(to)) ? threadRefusal() : undefined;
  if (refusal !== undefined) throw refusal;
  for (const { kind, to } of targets) if (kind === 'server') adoptServer(to);
  const mux = createAcceptor(settings, (connection, isAnnounced) => router.route(connection, isAnnounced)) as Mux;
  const router: Router = new Router(mux, settings);

  const close = mux.close.bind(mux);
  mux.close = (callback) => {
    router.close();
    return close(callback);
  };
  const dispose = mux[Symbol.asyncDispose].bind(mux);
  mux[Symbol.asyncDispose] = () => {
    // Node's does nothing on a server that does not listen, such as a mux behind a TLS server.
    if (!mux.listening) router.close();
    return dispose();
  };
  mux.closeIdleConnections = () => router.deliveries.closeIdle();
  mux.closeAllConnections = () => router.closeAll();
  mux.on('listening', () => router.deliveries.stopDraining());
  return Object.defineProperty(mux, 'stats', { get: () => router.stats, configurable: true });
}
