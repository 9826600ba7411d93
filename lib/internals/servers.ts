// What a server sets up by listening and accepting for itself, where Node has no public way to ask for it.
import type { Server, Socket } from 'node:net';
import { isPlain, SocketHandle } from './handle.js';

interface StreamStates {
  _readableState: { highWaterMark: number; endEmitted: boolean };
  _writableState: { highWaterMark: number };
}

type CountingServer = Server & { _connections: number; _connectionKey?: string; _emitCloseIfDrained(): void };

/** `_server` counts the socket until it is destroyed. `server` is the one that `child.send` takes it from. */
type Accepted = Socket & { server: CountingServer | null; _server: CountingServer | null };

const OWN_KEY = 'sockpeek:';

/** Gives the server the name by which a child reports on its sockets. With none, `close()` would wait for ever. */
export function prepareForChildren(server: Server): void {
  (server as CountingServer)._connectionKey ??= `${OWN_KEY}${Math.random()}`;
}

/** For a server that `prepareForChildren` has seen. Listening gives it a name of Node's. */
export function hasEverListened(server: Server): boolean {
  return !(server as CountingServer)._connectionKey!.startsWith(OWN_KEY);
}

/** The connections that the server accepted itself. */
export function connectionCount(server: Server): number {
  return (server as CountingServer)._connections;
}

/** Emits `'close'` if the server does not listen and counts no connection, whether or not it was asked to close. */
export function emitCloseIfDrained(server: Server): void {
  (server as CountingServer)._emitCloseIfDrained();
}

/**
 * Asks `mayFinish` before a server that was closed emits `'close'`: when it is closed, by whatever route, and again
 * whenever one of its own connections ends.
 */
export function onCloseRequest(server: Server, mayFinish: () => boolean): void {
  const emitClose = (server as CountingServer)._emitCloseIfDrained.bind(server);
  const value = (): void => {
    if (server.listening || !mayFinish()) return;
    // A server that has sent sockets to children clears its count while it closes, so the count can be negative.
    (server as CountingServer)._connections = 0;
    emitClose();
  };
  Object.defineProperty(server, '_emitCloseIfDrained', { value, writable: true, configurable: true });
}

/** Calls back when the socket closes, or when `child.send` takes it away, after which it emits no `'close'`. */
export function onceGone(socket: Socket, listener: () => void): void {
  let isGone = false;
  const leave = (): void => {
    if (isGone) return;
    isGone = true;
    listener();
  };
  socket.on('close', leave);
  if (isPlain(socket)) SocketHandle.of(socket)?.onSentAway(leave);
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

export function serverOf(socket: Socket): Server | null {
  return (socket as Accepted).server;
}

function recount(socket: Accepted): void {
  const { server, _server: acceptor } = socket;
  socket._server = null;
  if (server) server._connections++;
  if (acceptor) {
    acceptor._connections--;
    acceptor._emitCloseIfDrained();
  }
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

/** Makes a socket that has emitted `'end'` do so again when it is next read, for an owner that has not heard it. */
export function repeatEnd(socket: Socket): void {
  if (!socket.destroyed) (socket as unknown as StreamStates)._readableState.endEmitted = false;
}

/** Takes a socket from how `pauseOnConnect` leaves it to how a plain accept does: reading, and waiting for a consumer. */
export function startReading(socket: Socket): void {
  (socket as { readableFlowing: boolean | null }).readableFlowing = null;
  socket.read(0);
}
