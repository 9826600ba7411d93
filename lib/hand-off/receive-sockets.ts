import type { EventEmitter } from 'node:events';
import type { Server, Socket } from 'node:net';
import { builtin } from '../core/builtin.js';
import { allocate } from '../core/bytes.js';
import { invalidType, unsupported } from '../core/errors.js';
import { replaceAddresses } from '../internals/addresses.js';
import { onPost, post, socketFrom } from '../internals/ipc.js';
import type { NodeHandle } from '../internals/socket.js';
import { giveToHandler, giveToServer, isServer } from '../deliver/deliver.js';
import { type ConnectionErrorEvents, Failures } from '../deliver/failures.js';
import type { SocketState, ToChild, ToParent } from './messages.js';

/** Keeps the process alive until it is closed or the parent disconnects. */
export type SocketReceiver = ConnectionErrorEvents &
  EventEmitter &
  Disposable & {
    /** Refuses further sockets, which stay with the sender. Those already received are not affected. */
    close(): void;
  };

type Accept = (socket: Socket, detail: unknown) => void;

/** Sockets that were offered and are not yet ours, each with the receiver that agreed to take it. */
const held = new Map<number, { handle: NodeHandle; detail: unknown; accept: Accept }>();
let current: Accept | undefined;
let listening = false;

/**
 * In a child process or cluster worker, takes the sockets that the parent sends with `sendSocket` or a mux. A server
 * gets each as if it had accepted it. A handler gets it as a `'connection'` listener would, with the sender's `detail`.
 *
 * Throws `ERR_SOCKPEEK_UNSUPPORTED` where there is no IPC channel, or while another receiver is open.
 */
export function receiveSockets<Detail = unknown>(
  target: Server | ((socket: Socket, detail: Detail) => unknown),
): SocketReceiver {
  if (typeof target !== 'function' && !isServer(target)) {
    throw invalidType('target', 'a net.Server or a function', target);
  }
  if (process.send === undefined) throw unsupported('This process has no IPC channel to receive sockets on');
  if (current !== undefined) throw unsupported('This process already receives sockets; close that receiver first');

  const emitter = new (builtin('node:events').EventEmitter)();
  const failures = new Failures(emitter);
  const accept: Accept = (socket, detail) => {
    failures.watch(socket);
    const fail = (error: unknown): void => failures.close(socket, 'handler', error);
    if (typeof target === 'function') giveToHandler(socket, false, () => target(socket, detail as Detail), fail);
    else giveToServer(socket, target, fail);
  };
  const close = (): void => {
    if (current !== accept) return;
    current = undefined;
    process.off('disconnect', close);
  };

  if (!listening) listen();
  current = accept;
  // A 'disconnect' listener is also what makes the channel keep the process alive.
  process.on('disconnect', close);
  reply({ act: 'ready' });
  return Object.assign(emitter, { close, [Symbol.dispose]: close });
}

/** Listens for the life of the process: a handle that arrived with nobody listening would never be closed. */
function listen(): void {
  listening = true;
  onPost<ToChild>(process, (message, handle) => {
    if (message.act === 'hello') return reply({ act: 'ready' });
    if (message.act === 'offer') return consider(message.id, message.detail, handle);
    const offer = held.get(message.id);
    if (offer === undefined) return;
    held.delete(message.id);
    if (held.size === 0) process.off('disconnect', dropHeld);
    if (message.act === 'take') offer.accept(restore(offer.handle, message.state), offer.detail);
    else offer.handle.close();
  });
}

function reply(message: ToParent): void {
  post(process, message);
}

function consider(id: number, detail: unknown, handle: NodeHandle | undefined): void {
  if (handle === undefined) return reply({ act: 'refused', id, why: 'it may be out of descriptors' });
  if (current === undefined || !process.connected) {
    handle.close();
    return reply({ act: 'refused', id, why: 'its receiver is closed' });
  }
  if (held.size === 0) process.on('disconnect', dropHeld);
  held.set(id, { handle, detail, accept: current });
  reply({ act: 'holding', id });
}

function dropHeld(): void {
  for (const { handle } of held.values()) handle.close();
  held.clear();
}

function restore(handle: NodeHandle, state: SocketState): Socket {
  const socket = socketFrom(handle, state.allowHalfOpen);
  if (state.addresses !== undefined) replaceAddresses(socket, state.addresses);
  if (state.buffered !== '') {
    const bytes = allocate(Buffer.byteLength(state.buffered, 'base64'));
    bytes.write(state.buffered, 'base64');
    socket.unshift(bytes);
  }
  if (state.writableEnded) socket.end();
  return socket;
}
