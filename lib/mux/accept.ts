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

/** `wasAnnounced` says that `'connection'` listeners have just been given the socket. */
export type RouteConnection = (connection: Connection, wasAnnounced: boolean) => void;

/** A server that gives each connection to `route`, after its own `'connection'` listeners have seen it. */
export function createAcceptor({ sockets: settings, rules }: Settings, route: RouteConnection): Server {
  const { Server, createServer } = builtin('node:net');
  const server = createServer({ ...settings, pauseOnConnect: true });
  // Not a listener, since a later listener could then no longer refuse a socket: it may be routed at once.
  server.emit = function (this: Server, event: string | symbol, ...args: unknown[]): boolean {
    const hadListeners = (Server.prototype as EventEmitter).emit.call(this, event, ...args);
    if (event !== 'connection') return hadListeners;
    route(new SocketConnection(args[0] as Socket, settings), hadListeners);
    return true;
  };
  acceptBare(server, {
    prefersNoDelay: settings.noDelay || rules.some(({ targets }) => targets.some(({ kind }) => kind === 'upstream')),
    onAccepted: (socket, origin) => route(new BareConnection(socket, origin, settings), false),
  });
  return server;
}
