// How a mux gets its connections: from its own listening socket, and from `mux.emit('connection', socket)`.
import type { EventEmitter } from 'node:events';
import type { Server, Socket } from 'node:net';
import { builtin } from '../core/builtin.js';
import type { Connection, SocketSettings } from './connection.js';
import { SocketConnection } from './socket-connection.js';

/** `wasAnnounced` says that `'connection'` listeners have just been given the socket. */
export type RouteConnection = (connection: Connection, wasAnnounced: boolean) => void;

/** A server that gives each connection to `route`, after its own `'connection'` listeners have seen it. */
export function createAcceptor(settings: SocketSettings, route: RouteConnection): Server {
  const { Server, createServer } = builtin('node:net');
  const server = createServer({ ...settings, pauseOnConnect: true });
  // Not a listener, since a later listener could then no longer refuse a socket: it may be routed at once.
  server.emit = function (this: Server, event: string | symbol, ...args: unknown[]): boolean {
    const hadListeners = (Server.prototype as EventEmitter).emit.call(this, event, ...args);
    if (event !== 'connection') return hadListeners;
    route(new SocketConnection(args[0] as Socket, settings), hadListeners);
    return true;
  };
  return server;
}
