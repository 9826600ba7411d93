// Sockets cross to a child as bare handles, the way `node:cluster` sends them. Given a `net.Socket`, `child.send` would
// empty it before the child has it, start reading it on arrival, and tie its server's `close()` to the child's answers.
import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import { builtin } from '../core/builtin.js';
import type { NodeHandle } from './socket.js';

/** Node gives a message whose `cmd` starts with `NODE_` to `'internalMessage'`, so the application never sees ours. */
const CMD = 'NODE_SOCKPEEK_1';

/** A `ChildProcess`, or `process` in a child. */
export type Channel = EventEmitter & { readonly connected: boolean };

type Send = (message: object, handle: NodeHandle | undefined, callback: (error: Error | null) => void) => boolean;

interface Envelope {
  cmd?: unknown;
  body?: unknown;
  msg?: Envelope;
}

/** Throws if the message cannot be serialized. `onWritten` is never called if the other side dies first. */
export function post(
  channel: Channel,
  body: object,
  handle?: NodeHandle,
  onWritten?: (error: Error | null) => void,
): void {
  // Without a callback, a failed write is an 'error' event.
  (channel as Channel & { send: Send }).send({ cmd: CMD, body }, handle, onWritten ?? (() => {}));
}

/** A message whose handle was lost on the way, as when this process is out of descriptors, comes without it. */
export function onPost<Body>(channel: Channel, listener: (body: Body, handle: NodeHandle | undefined) => void): void {
  channel.on('internalMessage', (message: Envelope, handle?: NodeHandle | null) => {
    const envelope = message.cmd === 'NODE_HANDLE' && !handle ? message.msg : message;
    if (envelope?.cmd === CMD) listener(envelope.body as Body, handle ?? undefined);
  });
}

/**
 * Node puts off a `disconnect()` while a handle is unacknowledged. If the child dies meanwhile, Node disconnects again
 * and emits an `'error'` about its own call. This drops that call for as long as `isUnanswered` says so.
 */
export function guardDisconnect(child: Channel & { disconnect(): void }, isUnanswered: () => boolean): void {
  const disconnect = child.disconnect.bind(child);
  child.disconnect = () => {
    if (child.connected || !isUnanswered()) disconnect();
  };
}

/** A socket over a received handle, as `pauseOnConnect` would have made it. */
export function socketFrom(handle: NodeHandle, allowHalfOpen: boolean): Socket {
  const options = { handle, allowHalfOpen, pauseOnCreate: true, readable: true, writable: true };
  return new (builtin('node:net').Socket)(options);
}
