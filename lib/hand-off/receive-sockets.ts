import type { EventEmitter } from 'node:events';
import type { Server, Socket } from 'node:net';
import { builtin } from '../core/builtin.js';
import { invalidType } from '../core/errors.js';
import { Deliveries } from '../deliver/deliveries.js';
import { type ConnectionErrorEvents, Failures } from '../deliver/failures.js';
import { isServer, refuseApplication } from '../deliver/kinds.js';
import { adoptServer } from '../deliver/servers.js';
import { type Accept, Inbox } from './inbox.js';

/** Keeps the process alive until it is closed or the parent disconnects. */
export type SocketReceiver = ConnectionErrorEvents &
  EventEmitter &
  Disposable & {
    /** Refuses further sockets, which stay with the sender. Those already received are not affected. */
    close(): void;
  };

/**
 * In a child process, cluster worker or worker thread, takes the sockets that the parent sends with `sendSocket` or a
 * mux. A server gets each as if it had accepted it. A handler gets it as a `'connection'` listener would, with the
 * sender's `detail`.
 *
 * Throws `ERR_SOCKPEEK_UNSUPPORTED` in a process with no IPC channel, in a thread that cannot be given sockets, or while
 * another receiver is open.
 *
 * @example
 * receiveSockets(http.createServer((req, res) => res.end(`Served by ${process.pid}`)));
 */
export function receiveSockets<Detail = unknown>(
  target: Server | ((socket: Socket, detail: Detail) => unknown),
): SocketReceiver {
  refuseApplication('target', target);
  if (typeof target !== 'function' && !isServer(target)) {
    throw invalidType('target', 'a net.Server or a function', target);
  }
  const emitter = new (builtin('node:events').EventEmitter)();
  const deliveries = new Deliveries(new Failures(emitter));
  const accept: Accept =
    typeof target === 'function'
      ? (socket, detail) => deliveries.toHandler(socket, false, () => target(socket, detail as Detail))
      : (socket) => deliveries.toServer(socket, target);
  // Kept-alive connections would otherwise keep a worker that has been retired from ever exiting.
  const close = Inbox.get().open(accept, () => deliveries.drain());
  if (isServer(target)) adoptServer(target);
  return Object.assign(emitter, { close, [Symbol.dispose]: close });
}
