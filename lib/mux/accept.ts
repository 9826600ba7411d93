// How a mux gets its connections: from its own listening socket, and from `mux.emit('connection', socket)`. On Linux
// the addon accepts them as bare descriptors, unless the program could tell.
import type { EventEmitter } from 'node:events';
import type { Server, Socket } from 'node:net';
import { builtin } from '../core/builtin.js';
import { acceptBare } from '../internals/listener.js';
import { BareConnection } from './bare/bare-connection.js';
import type { Connection } from './connection.js';
import type { Settings } from './options.js';
import { SocketConnection } from './socket-connection.js';

/** `isAnnounced` says that `'connection'` listeners are about to be given the socket, so its routing must wait. */
export type RouteConnection = (connection: Connection, isAnnounced: boolean) => void;

/** A server that gives each connection to `route`, and then shows it to its own `'connection'` listeners. */
export function createAcceptor({ sockets: settings, rules }: Settings, route: RouteConnection): Server {
  const { Server, createServer } = builtin('node:net');
  const server = createServer({ ...settings, pauseOnConnect: true });
  // Not a listener, which the program could remove, and which would keep the addon from accepting.
  server.emit = function (this: Server, event: string | symbol, ...args: unknown[]): boolean {
    // First, so that a listener which closes the mux finds this connection among the undecided.
    if (event === 'connection') {
      const isAnnounced = this.listenerCount(event) > 0;
      route(new SocketConnection(args[0] as Socket, settings), isAnnounced);
      if (!isAnnounced) return true;
    }
    return (Server.prototype as EventEmitter).emit.call(this, event, ...args);
  };
  acceptBare(server, {
    prefersNoDelay: settings.noDelay || rules.some(({ targets }) => targets.some(({ kind }) => kind === 'upstream')),
    onAccepted: (socket, origin) => route(new BareConnection(socket, origin, settings), false),
  });
  return server;
}
