// Gives a paused socket to code in this process, in the state in which that code would have accepted it.
import type { EventEmitter } from 'node:events';
import type { BlockList, Server, Socket } from 'node:net';
import { builtin } from '../core/builtin.js';
import {
  assignServer,
  capOf,
  SENT_AWAY,
  setHighWaterMark,
  trackConnections,
  startReading,
} from '../internals/servers.js';
import { hasLostAddress, isListed } from './peer-address.js';

/** The options of `net.createServer`, as a server keeps them. */
interface AcceptSettings {
  allowHalfOpen: boolean;
  pauseOnConnect: boolean;
  noDelay: boolean;
  keepAlive: boolean;
  /** In seconds. */
  keepAliveInitialDelay: number;
  highWaterMark: number;
  /** Since Node 22. */
  blockList?: BlockList | null;
}

/** Open connections that were given to each server with a `maxConnections`. */
const counts = new WeakMap<Server, number>();

export function isServer(value: unknown): value is Server {
  return value instanceof builtin('node:net').Server;
}

export function giveToServer(socket: Socket, server: Server, onThrow: (error: unknown) => void): void {
  const settings = server as Server & AcceptSettings;
  try {
    if (!admits(settings, socket)) return void socket.destroy();
    trackConnections(server);
    assignServer(socket, server);
    socket.allowHalfOpen = settings.allowHalfOpen;
    socket.setNoDelay(settings.noDelay);
    if (settings.keepAlive) socket.setKeepAlive(true, settings.keepAliveInitialDelay * 1000);
    setHighWaterMark(socket, settings.highWaterMark);
    if (!settings.pauseOnConnect) startReading(socket);
    server.emit('connection', socket);
  } catch (error) {
    onThrow(error);
  }
}

function admits(server: Server & AcceptSettings, socket: Socket): boolean {
  if (server.blockList && (hasLostAddress(socket) || isListed(server.blockList, socket))) return false;
  const max = capOf(server);
  if (max === Infinity) return true;
  const count = counts.get(server) ?? 0;
  if (count >= max) {
    const { localAddress, localPort, localFamily, remoteAddress, remotePort, remoteFamily } = socket;
    server.emit('drop', { localAddress, localPort, localFamily, remoteAddress, remotePort, remoteFamily });
    return false;
  }
  counts.set(server, count + 1);
  const leave = (): void => {
    socket.off('close', leave).off(SENT_AWAY, leave);
    counts.set(server, counts.get(server)! - 1);
  };
  (socket as EventEmitter).on('close', leave).on(SENT_AWAY, leave);
  return true;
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
