import type { Socket } from 'node:net';
import { SocketHandle } from './handle.js';
import { lowestNodeHandleOf } from './socket.js';

/** Whether the socket is open and runs over TCP, with or without TLS. Only TCP handles can be reset. */
export function isOverTcp(socket: Socket): boolean {
  return lowestNodeHandleOf(socket)?.reset !== undefined;
}

/** Destroys a socket, with a TCP reset where it can. `resetAndDestroy()` throws for TLS and Unix sockets. */
export function resetSocket(socket: Socket, error: Error): void {
  const owner = isOverTcp(socket) ? SocketHandle.lowestOf(socket) : undefined;
  // libuv refuses a reset while a shutdown is under way, and Node then never closes the descriptor.
  const shuttingDown = socket.writableEnded && !socket.writableFinished && socket.writableLength === 0;
  if (owner !== undefined && !shuttingDown) owner.resetsOnClose = true;
  socket.destroy(error);
}
