// For a receiver, until it has a `Deliveries` of its own.
import type { Server, Socket } from 'node:net';
import { onceGone, startReading } from '../internals/servers.js';
import { admits, adoptServer } from './servers.js';

export { isServer } from './kinds.js';

export function giveToServer(socket: Socket, server: Server, onThrow: (error: unknown) => void): void {
  try {
    if (!admits(server, socket)) return void socket.destroy();
    const target = adoptServer(server);
    const isAwaited = target.add();
    onceGone(socket, () => target.remove(isAwaited));
    target.serve(socket);
  } catch (error) {
    onThrow(error);
  }
}

/** `call` runs the handler, whose rejection counts as a throw. */
export function giveToHandler(
  socket: Socket,
  stayPaused: boolean,
  call: () => unknown,
  onThrow: (error: unknown) => void,
): void {
  try {
    if (!stayPaused) startReading(socket);
    const result = call();
    if (result !== undefined) Promise.resolve(result).catch(onThrow);
  } catch (error) {
    onThrow(error);
  }
}
