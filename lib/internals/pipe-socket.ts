import type { Socket } from 'node:net';
import { builtin } from '../core/builtin.js';

/** Makes a socket of an overlapped Windows pipe. The socket owns the descriptor, which is closed if this throws. */
export function openPipeSocket(fd: number, readable: boolean, writable: boolean): Socket {
  let socket: Socket;
  try {
    socket = new (builtin('node:net').Socket)({ fd, readable, writable });
  } catch (error) {
    builtin('node:fs').closeSync(fd);
    throw error;
  }
  // The addon does not peek at a pipe that has a descriptor, since that may be synchronous. This one is not, so it is
  // made to look like those that Node opens itself.
  Object.defineProperty((socket as Socket & { _handle: object })._handle, 'fd', { value: -1, configurable: true });
  return socket;
}
