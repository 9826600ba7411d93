// Node's TCP and pipe handles, without a `net.Socket` around them.
import type { Socket } from 'node:net';
import { channelBinding, copyBinding } from '../addon/channel.js';
import { builtin } from '../core/builtin.js';
import { systemError } from '../core/errors.js';
import { nodeHandleOf, type NodeHandle } from './socket.js';

type HandleClass = new (type: number) => NodeHandle;

/** The kind of handle that is a connection, and not a listener. */
const CONNECTION = 0;

let tcpClass: HandleClass | undefined;
let pipeClass: HandleClass | undefined;

/** Node exports neither class. `connect` makes a handle before it checks its options, and these never pass. */
function classOf(badOptions: object): HandleClass {
  const socket = new (builtin('node:net').Socket)();
  try {
    socket.connect(badOptions as never);
  } catch {
    // The handle is all that was wanted.
  }
  const Handle = nodeHandleOf(socket)!.constructor as HandleClass;
  socket.destroy();
  return Handle;
}

function emptyHandle(isTcp: boolean): NodeHandle {
  return new (isTcp ? (tcpClass ??= classOf({ port: -1 })) : (pipeClass ??= classOf({ path: true })))(CONNECTION);
}

function opened(handle: NodeHandle, errno: number): NodeHandle {
  if (errno === 0) return handle;
  handle.close();
  throw systemError(errno, 'open');
}

/** A handle on a duplicate of the descriptor. It needs `copyBinding()`, and throws the OS's error. */
export function handleOnCopy(descriptor: number, isTcp: boolean): NodeHandle {
  const handle = emptyHandle(isTcp);
  return opened(handle, copyBinding()!.openCopy(descriptor, handle));
}

/** A handle that takes over a descriptor of the addon's. If it throws the OS's error, the addon still has that. */
export function handleOnOwned(descriptor: number, isTcp: boolean): NodeHandle {
  const handle = emptyHandle(isTcp);
  return opened(handle, channelBinding()!.openOwned(descriptor, handle));
}

export function isTcpHandle(handle: NodeHandle): boolean {
  return handle.reset !== undefined;
}

/** A socket over a handle, as `pauseOnConnect` would have made it. */
export function socketFrom(handle: NodeHandle, allowHalfOpen: boolean): Socket {
  const options = { handle, allowHalfOpen, pauseOnCreate: true, readable: true, writable: true };
  return new (builtin('node:net').Socket)(options);
}

/** Takes a socket's handle away unclosed, as Node does before it transfers one. */
export function detachHandle(socket: Socket): NodeHandle {
  const handle = nodeHandleOf(socket)!;
  (socket as Socket & { _handle: null })._handle = null;
  return handle;
}

/** Whether a TCP handle can be in a `transferList`. Node 26 added that, at first not for Windows. */
export function handlesAreTransferable(): boolean {
  const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
  if (process.platform === 'win32' && major * 100 + minor < 2610) return false;
  const keys = Object.getOwnPropertySymbols(builtin('node:net').Socket.prototype);
  return keys.some(({ description }) => description === 'messaging_transfer_symbol');
}
