import type { Socket } from 'node:net';

interface Transport {
  /** The handle that a TLS handle wraps. */
  _parent?: Transport;
  close(callback?: () => void): void;
  /** Only TCP handles have it. */
  reset?(callback?: () => void): number;
}

/** The TCP handle under a plain or TLS socket that is open. */
function tcpHandle(socket: Socket): Required<Transport> | undefined {
  let handle = (socket as unknown as { _handle?: Transport | null })._handle;
  while (handle?._parent) handle = handle._parent;
  return handle?.reset === undefined ? undefined : (handle as Required<Transport>);
}

/** Whether the socket is open and runs over TCP, with or without TLS. */
export function isOverTcp(socket: Socket): boolean {
  return tcpHandle(socket) !== undefined;
}

/** The descriptor of the TCP socket under a plain or TLS socket. It is -1 if there is none, and on Windows. */
export function tcpDescriptor(socket: Socket): number {
  return (tcpHandle(socket) as { fd?: number } | undefined)?.fd ?? -1;
}

/** Destroys a socket, with a TCP reset where it can. `resetAndDestroy()` throws for TLS and Unix sockets. */
export function resetSocket(socket: Socket, error: Error): void {
  const handle = tcpHandle(socket);
  // libuv refuses a reset while a shutdown is under way, and Node then never closes the descriptor.
  const shuttingDown = socket.writableEnded && !socket.writableFinished && socket.writableLength === 0;
  if (handle !== undefined && !socket.connecting && !shuttingDown) handle.close = (done) => void handle.reset(done);
  socket.destroy(error);
}
