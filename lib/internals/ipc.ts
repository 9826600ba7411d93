// Sockets cross to a child as bare handles, the way `node:cluster` sends them. Given a `net.Socket`, `child.send` would
// empty it before the child has it, start reading it on arrival, and tie its server's `close()` to the child's answers.
import type { EventEmitter } from 'node:events';
import type { NodeHandle } from './socket.js';

/** Node gives a message whose `cmd` starts with `NODE_` to `'internalMessage'`, so the application never sees ours. */
const CMD = 'NODE_SOCKPEEK_1';

/** A `ChildProcess`, or `process` in a child. */
export type IpcEnd = EventEmitter & { readonly connected: boolean };

type Send = (message: object, handle: NodeHandle | undefined, callback: (error: Error | null) => void) => boolean;

interface Envelope {
  cmd?: unknown;
  body?: unknown;
  msg?: Envelope;
}

/** Throws if the message cannot be serialized. `onWritten` is never called if the other side dies first. */
export function post(
  channel: IpcEnd,
  body: object,
  handle?: NodeHandle,
  onWritten?: (error: Error | null) => void,
): void {
  // Without a callback, a failed write is an 'error' event.
  (channel as IpcEnd & { send: Send }).send({ cmd: CMD, body }, handle, onWritten ?? (() => {}));
}

/** A message whose handle was lost on the way, as when this process is out of descriptors, comes without it. */
export function onPost<Body>(channel: IpcEnd, listener: (body: Body, handle: NodeHandle | undefined) => void): void {
  channel.on('internalMessage', (message: Envelope, handle?: NodeHandle | null) => {
    const envelope = message.cmd === 'NODE_HANDLE' && !handle ? message.msg : message;
    if (envelope?.cmd === CMD) listener(envelope.body as Body, handle ?? undefined);
  });
}

/**
 * Node puts off a `disconnect()` while a handle is unacknowledged. If the child dies meanwhile, Node disconnects again
 * and emits an `'error'` about its own call. This drops that call for as long as `isUnanswered` says so.
 */
export function guardDisconnect(child: IpcEnd & { disconnect(): void }, isUnanswered: () => boolean): void {
  const disconnect = child.disconnect.bind(child);
  child.disconnect = () => {
    if (child.connected || !isUnanswered()) disconnect();
  };
}

let pipeKey: symbol | undefined;

function pipeOf(child: IpcEnd): (NodeHandle & { writeQueueSize: number }) | null | undefined {
  pipeKey ??= Object.getOwnPropertySymbols(child).find(({ description }) => description === 'kChannelHandle');
  return pipeKey && (Reflect.get(child, pipeKey) as ReturnType<typeof pipeOf>);
}

/** Node writes nothing more while a handle is unacknowledged. */
function awaitsAcknowledgement(child: IpcEnd): boolean {
  return Boolean((child as IpcEnd & { _handleQueue?: unknown })._handleQueue);
}

/** A number that changes whenever anyone sends the child a message. It is `NaN` while that cannot be told. */
export function sentSoFar(child: IpcEnd): number {
  return awaitsAcknowledgement(child) ? NaN : (pipeOf(child)?.bytesWritten ?? NaN);
}

/** Whether libuv has writes that the kernel has yet to take. It keeps a bare pointer to a handle that goes with one. */
export function hasQueuedWrites(child: IpcEnd): boolean {
  return (pipeOf(child)?.writeQueueSize ?? 0) > 0;
}

/** Whether a message that was sent now would wait in this process until the child has run. */
export function isBackedUp(child: IpcEnd): boolean {
  return awaitsAcknowledgement(child) || hasQueuedWrites(child);
}
