import type { Server } from 'node:net';
import { builtin } from '../core/builtin.js';
import type { Matchers } from '../sniff/index.js';
import { type ConnectionErrorEvents, Failures } from '../deliver/failures.js';
import { type MuxOptions, settingsOf } from './options.js';
import { Router } from './router.js';

/** A `net.Server`. Its `close()` ends undecided connections at once, and waits for routed ones in this process. */
export type Mux = ConnectionErrorEvents & Server;

/**
 * Makes a server that sniffs each connection and gives it, with every byte, to the first route that fits. A failure
 * closes that one connection and emits `'connectionError'`. A wrong route or option throws here.
 */
export function createMux<Own extends Matchers = Record<never, never>>(options: MuxOptions<Own>): Mux {
  const settings = settingsOf(options);
  const { allowHalfOpen, noDelay, keepAlive, keepAliveInitialDelay = 0 } = options;
  const accepting = { allowHalfOpen, noDelay, keepAlive, keepAliveInitialDelay, pauseOnConnect: true };
  const mux = builtin('node:net').createServer(accepting, (socket) => void router.route(socket));
  const router = new Router(settings, new Failures(mux));
  const close = mux.close.bind(mux);
  mux.close = (callback) => {
    router.closeUndecided();
    return close(callback);
  };
  return mux;
}
