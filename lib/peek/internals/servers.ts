// What a server sets up by listening and accepting for itself, where Node has no public way to ask for it.
import type { Server, Socket } from 'node:net';
import { builtin } from '../../builtin.js';

interface StreamStates {
  _readableState: { highWaterMark: number };
  _writableState: { highWaterMark: number };
}

const tracking = new WeakSet<Server>();

/**
 * An HTTP server starts to track connections in a `'listening'` listener of its own, and until then has no
 * `headersTimeout`, `requestTimeout` or `closeAllConnections`. Only that listener is called: the application's would
 * expect an address.
 */
export function trackConnections(server: Server): void {
  if (server.listening || tracking.has(server)) return;
  tracking.add(server);
  // Closing stops the timer that checks the timeouts.
  server.once('close', () => tracking.delete(server));
  if (!('headersTimeout' in server)) return;
  const nodesOwn = builtin('node:http').createServer().listeners('listening');
  for (const listener of server.listeners('listening')) {
    if (nodesOwn.includes(listener)) listener.call(server);
  }
}

export function setHighWaterMark(socket: Socket, bytes: number): void {
  const states = socket as unknown as StreamStates;
  states._readableState.highWaterMark = states._writableState.highWaterMark = bytes;
}

/** Takes a socket from how `pauseOnConnect` leaves it to how a plain accept does: reading, and waiting for a consumer. */
export function unpark(socket: Socket): void {
  (socket as { readableFlowing: boolean | null }).readableFlowing = null;
  socket.read(0);
}
