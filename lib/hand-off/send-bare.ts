import { Deadline } from '../core/deadline.js';
import { nextTick } from '../core/timers.js';
import type { Addresses } from '../internals/addresses.js';
import type { BareSocket } from '../internals/bare-socket.js';
import { handleOnCopy } from '../internals/raw-handle.js';
import type { NodeHandle } from '../internals/socket.js';
import type { Carried } from './messages.js';
import { Outbox } from './outbox.js';
import { type Loan, Parcel, socketGone } from './parcel.js';
import type { HandOffTarget } from './target.js';

export interface BareSend {
  /** Calls back at once, unless it has already: with `reason`, or with no error if the target has taken the socket. */
  cancel(reason: Error): void;
}

/**
 * `sendSocket` for a bare descriptor. It makes no `net.Socket`: a target that has no channel is offered a handle on a
 * duplicate. It never throws, and calls back exactly once, after it has returned.
 *
 * On success `socket` is closed. On failure it is idle and has every byte, unless its state is 'closed'. To give up on
 * it then, destroy its `toSocket()`, since a stuck target may have a copy.
 */
export function sendBare(
  target: HandOffTarget,
  socket: BareSocket,
  detail: unknown,
  timeout: number,
  callback: (error?: unknown) => void,
  allowHalfOpen = false,
): BareSend {
  const parcel = new BareParcel(target, detail, socket, allowHalfOpen, callback);
  try {
    // Unlike a `net.Socket`, it goes to one target at a time.
    const refusal = socket.refusal('peeking');
    if (refusal !== undefined) throw refusal;
    socket.enter('being sent', parcel);
    const outbox = Outbox.of(target);
    outbox.register(parcel);
    outbox.enqueue(parcel);
    parcel.deadline = Deadline.start({ timeout }, (error) => parcel.cancel(error));
  } catch (error) {
    nextTick(() => parcel.settle(error));
  }
  return parcel;
}

class BareParcel extends Parcel {
  readonly #socket: BareSocket;
  readonly #allowHalfOpen: boolean;
  readonly #callback: (error?: unknown) => void;

  constructor(
    target: HandOffTarget,
    detail: unknown,
    socket: BareSocket,
    allowHalfOpen: boolean,
    callback: (error?: unknown) => void,
  ) {
    super(target, detail);
    this.#socket = socket;
    this.#allowHalfOpen = allowHalfOpen;
    this.#callback = callback;
  }

  get isTcp(): boolean {
    return this.#socket.isTcp;
  }

  get addresses(): Addresses | undefined {
    return this.#socket.addresses;
  }

  get descriptor(): number {
    return this.#socket.descriptor;
  }

  carried(): Carried {
    const { addresses } = this;
    return { buffered: undefined, addresses, allowHalfOpen: this.#allowHalfOpen, writableEnded: false };
  }

  lend(): Loan {
    const handle = handleOnCopy(this.descriptor, this.isTcp);
    return { handle, giveBack: () => void handle.close() };
  }

  addCopy(): () => void {
    return this.#socket.addCopy();
  }

  protected closeHere(): void {
    this.#socket.close();
  }

  protected takeHandle(): NodeHandle {
    const handle = handleOnCopy(this.descriptor, this.isTcp);
    this.closeHere();
    return handle;
  }

  protected finish(error: unknown): void {
    this.#socket.leave(this);
    this.#callback(error);
  }

  onClosing(): void {
    if (this.stage === 'here') this.cancel(socketGone());
  }
}
