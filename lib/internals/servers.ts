// What a server sets up by listening and accepting for itself, where Node has no public way to ask for it.
import type { Server, Socket } from 'node:net';
import { builtin } from '../core/builtin.js';
import { isPlain, SocketHandle } from './handle.js';

interface StreamStates {
  _readableState: { highWaterMark: number };
  _writableState: { highWaterMark: number };
}

type CountingServer = Server & { _connections: number; _connectionKey?: string; _emitCloseIfDrained(): void };

/** `_server` counts the socket until it is destroyed. `server` is the one that `child.send` takes it from. */
type Accepted = Socket & { server: CountingServer | null; _server: CountingServer | null };

/** Emitted by a socket that `child.send` has taken from its server, since it will emit no `'close'`. */
export const SENT_AWAY = Symbol('sockpeek.sentAway');

const tracking = new WeakSet<Server>();

/**
 * An HTTP server starts to track connections in a `'listening'` listener of its own, and until then has no
 * `headersTimeout`, `requestTimeout` or `closeAllConnections`. Only that listener is called: the application's would
 * expect an address.
 */
export function trackConnections(server: Server): void {
  if (server.listening || tracking.has(server)) return;
  tracking.add(server);
  // The name by which a child reports on sockets from this server. With none, `close()` would wait for it for ever.
  (server as CountingServer)._connectionKey ??= `sockpeek:${Math.random()}`;
  // Closing stops the timer that checks the timeouts.
  server.once('close', () => tracking.delete(server));
  if (!('headersTimeout' in server)) return;
  const nodesOwn = builtin('node:http').createServer().listeners('listening');
  for (const listener of server.listeners('listening')) {
    if (nodesOwn.includes(listener)) listener.call(server);
  }
}

/**
 * Makes `socket.server` the given one, while the server that accepted the socket goes on counting it. `child.send`
 * takes it off the count of the former, so the two are put right when the handle closes behind the socket's back.
 */
export function assignServer(socket: Socket, server: Server): void {
  const accepted = socket as Accepted;
  const isFirst = accepted.server === accepted._server;
  accepted.server = server as CountingServer;
  if (isFirst && isPlain(socket)) SocketHandle.of(socket)?.onSentAway(() => recount(accepted));
}

function recount(socket: Accepted): void {
  const { server, _server: acceptor } = socket;
  socket._server = null;
  if (server) server._connections++;
  if (acceptor) {
    acceptor._connections--;
    acceptor._emitCloseIfDrained();
  }
  socket.emit(SENT_AWAY);
}

/** A server's `maxConnections`. Before Node 21, 0 meant no cap. */
export function capOf(server: Server): number {
  const max = server.maxConnections as number | null | undefined;
  return max === 0 && process.versions.node.startsWith('20.') ? Infinity : (max ?? Infinity);
}

export function setHighWaterMark(socket: Socket, bytes: number): void {
  const states = socket as unknown as StreamStates;
  states._readableState.highWaterMark = states._writableState.highWaterMark = bytes;
}

/** Takes a socket from how `pauseOnConnect` leaves it to how a plain accept does: reading, and waiting for a consumer. */
export function startReading(socket: Socket): void {
  (socket as { readableFlowing: boolean | null }).readableFlowing = null;
  socket.read(0);
}
