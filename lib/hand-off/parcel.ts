import type { Worker } from 'node:cluster';
import type { Deadline } from '../core/deadline.js';
import { closed } from '../core/errors.js';
import type { Addresses } from '../internals/addresses.js';
import type { SocketUser } from '../internals/socket-state.js';
import type { NodeHandle } from '../internals/socket.js';
import type { Carried } from './messages.js';
import type { HandOffTarget } from './target.js';

/** A socket that is on a channel, where the receiver can take it at any moment without asking. */
export interface InFlight {
  /** Keeps the receiver from taking it. Gives false if that is too late. */
  withdraw(): boolean;
}

export interface Loan {
  handle: NodeHandle;
  giveBack: () => void;
}

/** One send of one socket. Its subclasses are for a `net.Socket` and for a bare descriptor. */
export abstract class Parcel implements SocketUser {
  readonly target: HandOffTarget;
  readonly detail: unknown;
  /** It is 'handed over' from when this side closes its copy, or starts to. */
  stage: 'here' | 'handed over' | 'settled' = 'here';
  deadline: Deadline | undefined = undefined;
  /** The outbox that has it. */
  keeper: { forget(parcel: Parcel): void } | undefined = undefined;
  inFlight: InFlight | undefined = undefined;
  /** Its detail and addresses, once a channel has serialized them. */
  serialized: string | Buffer | undefined = undefined;

  constructor(target: HandOffTarget, detail: unknown) {
    this.target = target;
    this.detail = detail;
  }

  abstract get isTcp(): boolean;
  abstract get addresses(): Addresses | undefined;
  /** It is valid after `reserveChannel`. */
  abstract get descriptor(): number;
  /** Takes nothing from the socket. */
  abstract carried(): Carried;
  /** A handle for an offer. It throws if there is no descriptor to spare. */
  abstract lend(): Loan;
  /** Says that the receiver has a copy of the descriptor, until the result is called. */
  abstract addCopy(): () => void;
  /** Closes this side's copy, and leaves the connection as it is. */
  protected abstract closeHere(): void;
  /** The same, but gives a handle that is still open. If it throws, nothing has changed. */
  protected abstract takeHandle(): NodeHandle;
  /** Leaves the state 'being sent', and tells the caller. */
  protected abstract finish(error: unknown): void;
  abstract onClosing(): void;

  /** Gives false if the socket must go as an offer. */
  reserveChannel(): boolean {
    return true;
  }

  /** Ends any other send of the same socket that is on a channel. Throws if that one has succeeded. */
  withdrawRival(): void {}

  /** A cluster worker that has been told to disconnect would drop a socket that it was given now. */
  get targetIsLeaving(): boolean {
    return (this.target as Partial<Worker>).exitedAfterDisconnect === true;
  }

  handOver(): void {
    this.stage = 'handed over';
    this.closeHere();
  }

  handOverHandle(): NodeHandle {
    this.stage = 'handed over';
    return this.takeHandle();
  }

  /** The receiver has taken the socket from a channel. */
  succeed(): void {
    this.handOver();
    this.settle(undefined);
  }

  /** Fails the send, unless the receiver has the socket already. */
  cancel(reason: unknown): void {
    if (this.inFlight?.withdraw() === false) this.succeed();
    else this.settle(reason);
  }

  /** The parcel must not be in flight. Only the first call counts. */
  settle(error: unknown): void {
    if (this.stage === 'settled') return;
    this.stage = 'settled';
    this.deadline?.clear();
    this.keeper?.forget(this);
    this.finish(error);
  }
}

export function targetGone(): Error {
  return closed('The child has exited or disconnected');
}

export function socketGone(): Error {
  return closed('The socket is closed');
}

export function refused(why: string): Error {
  return closed(`The child refused the socket: ${why}`);
}
