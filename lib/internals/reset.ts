import type { Socket } from 'node:net';
import { lowestNodeHandleOf } from './socket.js';

/** Whether the socket is open and runs over TCP, with or without TLS. Only TCP handles can be reset. */
export function isOverTcp(socket: Socket): boolean {
  return lowestNodeHandleOf(socket)?.reset !== undefined;
}

/** Destroys a socket, with a TCP reset where it can. `resetAndDestroy()` throws for TLS and Unix sockets. */
export function resetSocket(socket: Socket, error: Error): void {
  const handle = lowestNodeHandleOf(socket);
  // libuv refuses a reset while a shutdown is under way, and Node then never closes the descriptor.
  const shuttingDown = socket.writableEnded && !socket.writableFinished && socket.writableLength === 0;
  if (handle?.reset !== undefined && !socket.connecting && !shuttingDown) handle.close = handle.reset;
  socket.destroy(error);
}
