import type { Socket } from 'node:net';
import { allocate } from '../core/bytes.js';
import { ignore } from '../core/callbacks.js';
import { checkWaitOptions, Deadline, type WaitOptions } from '../core/deadline.js';
import { closed, invalidType, invalidValue } from '../core/errors.js';
import { shared } from '../core/shared.js';
import { queueMicrotask } from '../core/timers.js';
import type { Addresses } from '../internals/addresses.js';
import { SocketHandle } from '../internals/handle.js';
import { detachHandle } from '../internals/raw-handle.js';
import { relayedStreams } from '../internals/relayed.js';
import { type NodeHandle, pauseReading } from '../internals/socket.js';
import { checkSocket, checkSource, failureOf } from '../internals/source.js';
import { copyBuffered, stateOf, takeBuffered } from '../internals/stream.js';
import type { Carried } from './messages.js';
import { Outbox } from './outbox.js';
import { type Loan, Parcel, socketGone } from './parcel.js';
import { type HandOffTarget, isHandOffTarget } from './target.js';

const DEFAULT_TIMEOUT = 10_000;

/**
 * Moves a TCP or Unix socket to a child process, cluster worker or worker thread that calls `receiveSockets`, now or
 * before the timeout (10 s by default). It first waits for the socket to connect and for its pending writes. Bytes that
 * Node has buffered, addresses from a PROXY header and `detail`, which is serialized as by `child.send`, go with it. Leave
 * the socket alone meanwhile.
 *
 * On success the socket is destroyed here, which the peer does not notice. On failure it is paused and still has every
 * byte, so it can go elsewhere, unless `socket.destroyed` is set. Rejects with `ERR_SOCKPEEK_CLOSED` if the socket or
 * the child is gone, the socket belongs to a relay, or the child refuses it, and with `ERR_SOCKPEEK_UNSUPPORTED` where a
 * worker thread cannot be given a socket.
 *
 * @example
 * const child = fork('worker.js');
 * net.createServer((socket) => sendSocket(child, socket, { tenant: 'a' }).catch(() => socket.destroy()));
 */
export function sendSocket(
  child: HandOffTarget,
  socket: Socket,
  detail?: unknown,
  options?: WaitOptions,
): Promise<void> {
  const sent = new Promise<void>((resolve, reject) => {
    if (!isHandOffTarget(child)) throw invalidType('child', 'a ChildProcess with an IPC channel or a Worker', child);
    checkMovable(socket);
    checkWaitOptions(options);
    if (socket.destroyed || (socket.pending && !socket.connecting)) throw failureOf(socket) ?? socketGone();
    const refusal = SocketHandle.existing(socket)?.refusal('being sent');
    if (refusal !== undefined) throw refusal;
    if (relayedStreams.has(socket)) throw closed('The socket belongs to a relay');
    pauseReading(socket);

    const outbox = Outbox.of(child);
    const parcel = new SocketParcel(child, detail, socket, (error) => {
      if (error === undefined) return resolve();
      reject(error);
      // A caller that destroys the socket has given the send up, and may not be awaiting it yet, or at all.
      if (parcel.wasDestroyed) queueMicrotask(() => void sent.catch(ignore));
    });
    const limits = { timeout: options?.timeout ?? DEFAULT_TIMEOUT, signal: options?.signal };
    parcel.deadline = Deadline.start(limits, (error) => parcel.cancel(error));
    outbox.register(parcel);
    parcel.start(() => outbox.send(parcel));
  });
  return sent;
}

function checkMovable(socket: Socket): void {
  checkSocket(socket);
  checkSource(socket, 'socket');
  if ('encrypted' in socket) throw invalidValue('socket', 'is a TLSSocket, whose session cannot leave this process');
}

/** What the sends of one socket know of each other, whichever copy of the package began them. */
interface Sends {
  /** The one that may use a channel. The others go as offers, whose last step is this side's, so only one can succeed. */
  onChannel: { cancel(reason: unknown): void } | undefined;
  /** How many links may still use the handle. */
  loans: number;
}

let allSends: WeakMap<SocketHandle, Sends> | undefined;

function sendsOf(owner: SocketHandle): Sends {
  allSends ??= shared('sends', () => new WeakMap<SocketHandle, Sends>());
  let sends = allSends.get(owner);
  if (sends === undefined) allSends.set(owner, (sends = { onChannel: undefined, loans: 0 }));
  return sends;
}

class SocketParcel extends Parcel {
  readonly #socket: Socket;
  readonly #callback: (error: unknown) => void;
  /** Both are set once the socket has connected. */
  #owner: SocketHandle | undefined;
  #sends!: Sends;
  #wasHandedOver = false;
  #onConnect: (() => void) | undefined;
  readonly #onClose = (): void => void (this.stage === 'here' && this.cancel(this.#socket.errored ?? socketGone()));
  readonly #onError = (error: Error): void => this.cancel(error);

  constructor(target: HandOffTarget, detail: unknown, socket: Socket, callback: (error: unknown) => void) {
    super(target, detail);
    this.#socket = socket;
    this.#callback = callback;
  }

  /** Calls back once the socket has connected, and the kernel has all that was written to it. */
  start(onReady: () => void): void {
    const socket = this.#socket;
    socket.on('error', this.#onError).on('close', this.#onClose);
    if (socket.connecting) socket.once('connect', (this.#onConnect = () => this.#enter(onReady)));
    else this.#enter(onReady);
  }

  #enter(onReady: () => void): void {
    const socket = this.#socket;
    const owner = SocketHandle.of(socket);
    const refusal = owner === undefined ? (socket.errored ?? socketGone()) : owner.refusal('being sent');
    if (owner === undefined || refusal !== undefined) return this.settle(refusal);
    this.#owner = owner;
    this.#sends = sendsOf(owner);
    owner.enter('being sent', this);
    // A peek that was displaced has put the socket back as it found it.
    pauseReading(socket);

    // A failed write shows as the socket's 'error'.
    while (socket.writableCorked > 0) socket.uncork();
    if (socket.writableEnded && !socket.writableFinished) socket.once('finish', onReady);
    else if (socket.writableLength > 0) socket.write('', onReady);
    else onReady();
  }

  /** Whether the application has destroyed the socket, with no error, in the middle of the send. */
  get wasDestroyed(): boolean {
    return this.#socket.destroyed && !this.#socket.errored && !this.#wasHandedOver;
  }

  get isTcp(): boolean {
    return this.#owner!.isTcp;
  }

  get addresses(): Addresses | undefined {
    return this.#owner!.addresses;
  }

  get descriptor(): number {
    return this.#owner!.descriptor;
  }

  carried(): Carried {
    const socket = this.#socket;
    const state = stateOf(socket);
    const buffered = state.length > 0 ? allocate(state.length) : undefined;
    if (buffered !== undefined) copyBuffered(state, buffered, 0, buffered.length);
    const { allowHalfOpen, writableEnded } = socket;
    return { buffered, addresses: this.addresses, allowHalfOpen, writableEnded };
  }

  lend(): Loan {
    this.#checkStillHere();
    const { handle, giveBack } = this.#owner!.lend();
    this.#sends.loans++;
    return { handle, giveBack: () => (this.#sends.loans--, giveBack()) };
  }

  addCopy(): () => void {
    return this.#owner!.addCopy();
  }

  override reserveChannel(): boolean {
    this.#checkStillHere();
    return this.#owner!.locate() && (this.#sends.onChannel ??= this) === this;
  }

  override withdrawRival(): void {
    const rival = this.#sends.onChannel;
    if (rival !== this) rival?.cancel(socketGone());
    this.#checkStillHere();
  }

  /** `child.send` takes a socket's handle without an event. */
  #checkStillHere(): void {
    if (this.#socket.destroyed || !this.#owner!.carries(this.#socket)) throw this.#socket.errored ?? socketGone();
  }

  protected closeHere(): void {
    this.#wasHandedOver = true;
    takeBuffered(this.#socket);
    this.#owner!.markHandedOver();
    this.#socket.destroy();
  }

  protected takeHandle(): NodeHandle {
    if (this.#sends.loans > 0) throw closed('An earlier send of the socket still waits on a busy child');
    const handle = detachHandle(this.#socket);
    this.#owner!.onTransfer();
    this.closeHere();
    return handle;
  }

  protected finish(error: unknown): void {
    const socket = this.#socket;
    socket.off('close', this.#onClose);
    if (this.#onConnect !== undefined) socket.off('connect', this.#onConnect);
    // A socket that has just failed has yet to emit its error.
    if (!socket.errored) socket.off('error', this.#onError);
    // Again: a `resume()` that was already scheduled would make Node read as soon as it may.
    if (!socket.destroyed && this.#owner !== undefined) pauseReading(socket);
    if (this.#sends?.onChannel === this) this.#sends.onChannel = undefined;
    this.#owner?.leave(this);
    this.#callback(error);
  }

  /** The close ends the connection for the receiver too, so the send has failed even if the socket was taken. */
  onClosing(): void {
    this.inFlight?.withdraw();
    // Otherwise its 'close' is to come.
    if (!this.#socket.destroyed) this.#onClose();
  }
}
