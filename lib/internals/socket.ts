// The private side of `net.Socket`. Its `_handle` wraps the libuv stream. Node sets `handle.reading` when it wants bytes
// and calls `readStart()` only when that flag was clear, so the flag and the libuv stream must be kept in step.
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { builtin } from '../core/builtin.js';
import { stateOf } from './stream.js';

export interface NodeHandle {
  readonly fd: number;
  readonly bytesRead: number;
  readonly bytesWritten: number;
  reading?: boolean;
  readStart: (this: NodeHandle) => number;
  readStop: (this: NodeHandle) => number;
  close: (this: NodeHandle, ...args: unknown[]) => unknown;
  reset?: (this: NodeHandle, ...args: unknown[]) => unknown;
  ref: (this: NodeHandle) => void;
  unref: (this: NodeHandle) => void;
  hasRef: (this: NodeHandle) => boolean;
  /** On a TLS handle, the one that carries its records. */
  readonly _parent?: NodeHandle | null;
}

type PrivateSocket = Socket & { _handle?: NodeHandle | null; _unrefTimer?(): void; server?: unknown };

export function isSocket(value: unknown): value is Socket {
  // The first test spares other streams the loading of `node:net`.
  return typeof (value as Socket | undefined)?.connecting === 'boolean' && value instanceof builtin('node:net').Socket;
}

export function nodeHandleOf(socket: Socket): NodeHandle | undefined {
  return (socket as PrivateSocket)._handle ?? undefined;
}

/** The handle at the bottom of any layers of TLS. */
export function lowestNodeHandleOf(socket: Socket): NodeHandle | undefined {
  let handle = nodeHandleOf(socket);
  while (handle?._parent) handle = handle._parent;
  return handle;
}

/** Whether the socket runs over one of libuv's handles. TLS over a JavaScript stream does not, and keeps no process alive. */
export function isOnEventLoop(stream: Readable): boolean {
  return isSocket(stream) && lowestNodeHandleOf(stream)?.hasRef !== undefined;
}

function hiddenField(socket: Socket, name: string): unknown {
  const key = Object.getOwnPropertySymbols(socket).find((symbol) => symbol.description === name);
  return key && Reflect.get(socket, key);
}

/** `child.send` takes a socket's handle away without destroying the socket. */
export function wasSentAway(socket: Socket): boolean {
  if (nodeHandleOf(socket) !== undefined || socket.destroyed || socket.connecting) return false;
  // A socket that has yet to be connected has no handle either, but neither has it had one's id.
  return Boolean((socket as PrivateSocket).server) || Number(hiddenField(socket, 'async_id_symbol')) > 0;
}

/** A socket made with `onread` gives its bytes to that callback, and never looks in its stream's buffer. */
export function bypassesBuffer(socket: Socket): boolean {
  return Boolean(hiddenField(socket, 'kBuffer'));
}

/** Tells `socket.setTimeout` that bytes came. */
export function noteActivity(socket: Socket): void {
  (socket as PrivateSocket)._unrefTimer?.();
}

/** Stops Node reading, and leaves the socket as `pauseOnConnect` would have: `read()` or `resume()` starts it again. */
export function pauseReading(socket: Socket): void {
  socket.pause();
  stopReading(socket);
}

/** True for a plain socket, pipe or terminal that Node is not reading, and that so lets the process exit. */
export function isStopped(stream: Readable): stream is Socket {
  if (!isSocket(stream) || stream.pending || 'encrypted' in stream) return false;
  return !nodeHandleOf(stream)?.reading && !stateOf(stream).reading;
}

/** Stops Node reading until the next `read()` or `resume()`. */
export function stopReading(socket: Socket): void {
  const handle = nodeHandleOf(socket);
  if (handle === undefined || socket.connecting) return;
  if (handle.reading) handle.readStop();
  handle.reading = stateOf(socket).reading = false;
}

let understood: boolean | undefined;

/** Checks once that this runtime's sockets start to read as the top of this file says. */
export function socketsAreUnderstood(): boolean {
  if (understood !== undefined) return understood;
  let starts = 0;
  const handle = { reading: false, readStart: () => (starts++, 0) };
  const socket = { connecting: false, _handle: handle };
  try {
    for (let i = 0; i < 2; i++) builtin('node:net').Socket.prototype._read.call(socket, 1);
    understood = handle.reading && starts === 1;
  } catch {
    understood = false;
  }
  return understood;
}
