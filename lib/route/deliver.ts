// Gives a paused socket to code in this process, in the state in which that code would have accepted it.
import type { BlockList, Server, Socket } from 'node:net';
import { builtin } from '../builtin.js';
import { setHighWaterMark, trackConnections, unpark } from '../peek/internals/servers.js';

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
  blockList?: BlockList;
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
    socket.allowHalfOpen = settings.allowHalfOpen;
    socket.setNoDelay(settings.noDelay);
    if (settings.keepAlive) socket.setKeepAlive(true, settings.keepAliveInitialDelay * 1000);
    setHighWaterMark(socket, settings.highWaterMark);
    if (!settings.pauseOnConnect) unpark(socket);
    server.emit('connection', socket);
  } catch (error) {
    onThrow(error);
  }
}

function admits(server: Server & AcceptSettings, socket: Socket): boolean {
  if (server.blockList !== undefined && isListed(server.blockList, socket)) return false;
  const max = server.maxConnections as number | null | undefined;
  if (max === undefined || max === null) return true;
  const count = counts.get(server) ?? 0;
  if (count >= max) {
    const { localAddress, localPort, localFamily, remoteAddress, remotePort, remoteFamily } = socket;
    server.emit('drop', { localAddress, localPort, localFamily, remoteAddress, remotePort, remoteFamily });
    return false;
  }
  counts.set(server, count + 1);
  socket.once('close', () => counts.set(server, counts.get(server)! - 1));
  return true;
}

/** Whether the socket's peer has an IP address that is on the list. */
export function isListed(list: BlockList, { remoteAddress, remoteFamily }: Socket): boolean {
  if (remoteAddress === undefined) return false;
  const [withoutZone = ''] = remoteAddress.split('%');
  return list.check(withoutZone, remoteFamily === 'IPv4' ? 'ipv4' : 'ipv6');
}

/** `call` runs the handler, whose rejection counts as a throw. */
export function giveToHandler(
  socket: Socket,
  stayPaused: boolean,
  call: () => unknown,
  onThrow: (error: unknown) => void,
): void {
  try {
    if (!stayPaused) unpark(socket);
    const result = call();
    if (result !== undefined) Promise.resolve(result).catch(onThrow);
  } catch (error) {
    onThrow(error);
  }
}
