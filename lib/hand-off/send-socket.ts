import type { ChildProcess } from 'node:child_process';
import type { Worker } from 'node:cluster';
import type { Socket } from 'node:net';
import { builtin } from '../core/builtin.js';
import { checkWaitOptions, Deadline, type WaitOptions } from '../core/deadline.js';
import { invalidType, invalidValue } from '../core/errors.js';
import { replacedAddresses } from '../internals/addresses.js';
import { SocketHandle } from '../internals/handle.js';
import { pauseReading } from '../internals/socket.js';
import { takeBuffered } from '../internals/stream.js';
import { checkSocket, checkSource, failureOf } from '../internals/source.js';
import type { SocketState } from './messages.js';
import { childGone, Outbox, type Parcel, socketGone } from './outbox.js';

const DEFAULT_TIMEOUT = 10_000;

/** The process behind a `ChildProcess` or cluster `Worker` that has, or had, an IPC channel. */
export function processOf(target: unknown): ChildProcess | undefined {
  const child = (target as Partial<Worker> | null | undefined)?.process ?? target;
  return child instanceof builtin('node:child_process').ChildProcess && 'send' in child ? child : undefined;
}

/**
 * Moves a TCP or Unix socket to a child that calls `receiveSockets`, now or before the timeout (10 s by default). It
 * first waits for the socket to connect and for its pending writes. Bytes that Node has buffered, addresses from a PROXY
 * header and `detail`, which is serialized as by `child.send`, go with it. Leave the socket alone meanwhile.
 *
 * On success the socket is destroyed here, which the peer does not notice. On failure it is paused and still has every
 * byte, so it can go elsewhere, unless `socket.destroyed` is set. Rejects with `ERR_SOCKPEEK_CLOSED` if the socket or
 * the child is gone, or the child refuses it.
 */
export function sendSocket(
  child: ChildProcess | Worker,
  socket: Socket,
  detail?: unknown,
  options?: WaitOptions,
): Promise<void> {
  return new Promise((resolve, reject) => {
    const target = processOf(child);
    if (target === undefined) throw invalidType('child', 'a ChildProcess with an IPC channel or a Worker', child);
    checkMovable(socket);
    checkWaitOptions(options);
    if (socket.destroyed || (socket.pending && !socket.connecting)) throw failureOf(socket) ?? socketGone();
    pauseReading(socket);
    if (!target.connected || target.exitCode !== null || target.signalCode !== null) throw childGone();

    const outbox = Outbox.of(target);
    const onClose = (): void => settle(socketGone());
    const onConnect = (): void => afterWrites(socket, () => outbox.enqueue(parcel));
    const settle = (error?: unknown): void => {
      deadline?.clear();
      outbox.withdraw(parcel);
      socket.off('close', onClose).off('connect', onConnect);
      // A socket that has just failed has yet to emit its error.
      if (!socket.errored) socket.off('error', settle);
      if (error === undefined) resolve();
      else reject(error);
    };
    const surrender = (): SocketState => {
      const state = stateOf(socket);
      SocketHandle.of(socket)!.markHandedOver();
      socket.off('close', onClose).destroy();
      return state;
    };
    const childIsLeaving = (): boolean => (child as Partial<Worker>).exitedAfterDisconnect === true;
    const parcel: Parcel = { socket, detail, childIsLeaving, surrender, settle };
    const deadline = Deadline.start({ timeout: options?.timeout ?? DEFAULT_TIMEOUT, signal: options?.signal }, settle);

    outbox.register(parcel);
    socket.on('error', settle).on('close', onClose);
    if (socket.connecting) socket.once('connect', onConnect);
    else onConnect();
  });
}

function checkMovable(socket: Socket): void {
  checkSocket(socket);
  checkSource(socket, 'socket');
  if ('encrypted' in socket) throw invalidValue('socket', 'is a TLSSocket, whose session cannot leave this process');
}

/** Calls back once the kernel has all that was written. A failed write shows as the socket's `'error'`. */
function afterWrites(socket: Socket, callback: () => void): void {
  while (socket.writableCorked > 0) socket.uncork();
  if (socket.writableEnded && !socket.writableFinished) socket.once('finish', callback);
  else if (socket.writableLength > 0) socket.write('', callback);
  else callback();
}

function stateOf(socket: Socket): SocketState {
  return {
    buffered: Buffer.concat(takeBuffered(socket)).toString('base64'),
    addresses: replacedAddresses(socket),
    allowHalfOpen: socket.allowHalfOpen,
    writableEnded: socket.writableEnded,
  };
}
