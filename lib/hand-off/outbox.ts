import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { closed } from '../core/errors.js';
import { SocketHandle } from '../internals/handle.js';
import { guardDisconnect, onPost, post } from '../internals/ipc.js';
import { type NodeHandle, pauseReading } from '../internals/socket.js';
import type { SocketState, ToChild, ToParent } from './messages.js';

/** One socket on its way to a child. */
export interface Parcel {
  readonly socket: Socket;
  readonly detail: unknown;
  /** The child has been told to disconnect, and would drop a socket that it was given now. */
  childIsLeaving(): boolean;
  /** Closes this process's copy of the socket, and gives what the child needs to carry on. */
  surrender(): SocketState;
  /** Must call `Outbox.withdraw`. May be called again, to no effect. */
  settle(error?: unknown): void;
}

const outboxes = new WeakMap<ChildProcess, Outbox>();

/**
 * The parent's side of the exchange in messages.ts. It offers one socket at a time: Node would queue the rest anyway,
 * where they cannot be withdrawn, and goes through that whole queue for each one it sends.
 */
export class Outbox {
  readonly #child: ChildProcess;
  readonly #unsettled = new Set<Parcel>();
  readonly #queue = new Set<Parcel>();
  #offer: { id: number; parcel: Parcel; giveBack: () => void } | undefined;
  #ready = false;
  #diedWithOffer = false;
  // Another copy of this library may be talking to the same child.
  #nextId = Math.floor(Math.random() * 2 ** 48);

  static of(child: ChildProcess): Outbox {
    let outbox = outboxes.get(child);
    if (outbox === undefined) outboxes.set(child, (outbox = new Outbox(child)));
    return outbox;
  }

  private constructor(child: ChildProcess) {
    this.#child = child;
    onPost<ToParent>(child, (message) => this.#receive(message));
    // Node emits no 'disconnect' while a handle is unacknowledged.
    child.once('disconnect', () => this.#abandon()).once('exit', () => this.#abandon());
    guardDisconnect(child, () => this.#offer !== undefined || this.#diedWithOffer);
    this.#post({ act: 'hello' });
  }

  /** Settles the parcel if the child goes away, even before it is queued. */
  register(parcel: Parcel): void {
    this.#unsettled.add(parcel);
  }

  enqueue(parcel: Parcel): void {
    if (!this.#unsettled.has(parcel)) return;
    this.#queue.add(parcel);
    this.#offerNext();
  }

  withdraw(parcel: Parcel): void {
    this.#unsettled.delete(parcel);
    this.#queue.delete(parcel);
  }

  #post(message: ToChild, handle?: NodeHandle, onWritten?: (error: Error | null) => void): void {
    post(this.#child, message, handle, onWritten);
  }

  #receive(message: ToParent): void {
    const offer = this.#offer;
    if (message.act === 'ready') {
      this.#ready = true;
    } else if (message.id === offer?.id) {
      this.#endOffer();
      if (message.act === 'holding') this.#commit(offer.id, offer.parcel);
      else offer.parcel.settle(closed(`The child refused the socket: ${message.why}`));
    }
    this.#offerNext();
  }

  #offerNext(): void {
    if (!this.#ready || this.#offer !== undefined) return;
    for (const parcel of this.#queue) {
      this.#queue.delete(parcel);
      if (this.#canSend(parcel) && this.#makeOffer(parcel)) return;
    }
  }

  #makeOffer(parcel: Parcel): boolean {
    // Again: a `resume()` that was already scheduled restarts a parked socket.
    pauseReading(parcel.socket);
    const { handle, giveBack } = SocketHandle.of(parcel.socket)!.lend();
    const id = this.#nextId++;
    this.#offer = { id, parcel, giveBack };
    try {
      this.#post({ act: 'offer', id, detail: parcel.detail }, handle, (error) => {
        giveBack();
        if (!error || this.#offer?.id !== id) return;
        this.#endOffer();
        parcel.settle(writeFailure(error));
        this.#offerNext();
      });
      return true;
    } catch (error) {
      this.#endOffer();
      parcel.settle(error);
      return false;
    }
  }

  #endOffer(): void {
    this.#offer?.giveBack();
    this.#offer = undefined;
  }

  #commit(id: number, parcel: Parcel): void {
    if (!this.#unsettled.has(parcel) || !this.#canSend(parcel)) return this.#post({ act: 'drop', id });
    try {
      const onWritten = (error: Error | null): void => parcel.settle(error ? writeFailure(error) : undefined);
      this.#post({ act: 'take', id, state: parcel.surrender() }, undefined, onWritten);
    } catch (error) {
      this.#post({ act: 'drop', id });
      parcel.settle(error);
    }
  }

  /** Either side can have closed without its event having come yet. Settles the parcel if so. */
  #canSend(parcel: Parcel): boolean {
    if (parcel.socket.destroyed) parcel.settle(parcel.socket.errored ?? socketGone());
    else if (!this.#child.connected || parcel.childIsLeaving()) parcel.settle(childGone());
    else return true;
    return false;
  }

  #abandon(): void {
    this.#diedWithOffer ||= this.#offer !== undefined;
    this.#endOffer();
    for (const parcel of this.#unsettled) parcel.settle(childGone());
  }
}

export function childGone(): Error {
  return closed('The child has exited or disconnected');
}

export function socketGone(): Error {
  return closed('The socket is closed');
}

function writeFailure(error: NodeJS.ErrnoException): Error {
  return ['EPIPE', 'ECONNRESET', 'EOF', 'ERR_IPC_CHANNEL_CLOSED'].includes(error.code ?? '') ? childGone() : error;
}
