// The states of a socket, and the moves between them. docs/architecture.md has the diagram.
//
//   from \ to     peeking    relaying    being sent
//   idle          yes        yes         yes
//   peeking       -          yes         yes             The peek is told, and its waiting calls are rejected.
//   relaying      refused    refused     refused
//   being sent    refused    refused     yes             The first send to succeed gets the socket.
//   closed        refused    refused     refused
//
// Leaving a state goes back to idle, and every state can move to closed.
import { closed } from '../core/errors.js';

/** The states in which a feature has the socket, and Node does not read it. */
export type BusyState = 'peeking' | 'relaying' | 'being sent';

/** An idle socket is with Node, if it has a `net.Socket`. */
export type SocketState = 'idle' | BusyState | 'closed';

/** The feature that has put a socket in a busy state. */
export interface SocketUser {
  /** Called just before the descriptor is closed, while its number is still this socket's. */
  onClosing(): void;
  onRefChange?(): void;
  /** True for a peek that has no call waiting, and so loses nothing if it is displaced. */
  readonly idle?: boolean;
  /** Another feature has taken the socket from a peek. `reason` is the error for the calls that still wait. */
  onDisplaced?(reason: Error): void;
}

const REFUSALS = {
  relaying: 'The socket belongs to a relay',
  'being sent': 'The socket is being sent to another process or thread',
  closed: 'The socket is closed',
};

/** Keeps one socket's state. `SocketHandle` is the owner of a `net.Socket`, and `BareSocket` of a bare descriptor. */
export abstract class SocketOwner {
  /** A file descriptor or a `SOCKET`. It is -1 where the addon cannot reach one, and from the close on. */
  descriptor = -1;
  #state: SocketState = 'idle';
  #user: SocketUser | undefined;
  /** Sends that began while `#user`'s was under way. */
  #laterUsers: Set<SocketUser> | undefined;

  get state(): SocketState {
    return this.#state;
  }

  /** Whether another feature can take the socket without rejecting anyone's call. */
  get isFree(): boolean {
    return this.#state === 'idle' || this.#user?.idle === true;
  }

  /** Why the socket cannot move to `next` now, if it cannot. */
  refusal(next: BusyState): Error | undefined {
    const state = this.#state;
    if (state === 'idle' || state === 'peeking' || (state === 'being sent' && next === state)) return undefined;
    return closed(REFUSALS[state]);
  }

  /** Throws the `refusal`, if there is one. */
  enter(next: BusyState, user: SocketUser): void {
    const refusal = this.refusal(next);
    if (refusal !== undefined) throw refusal;
    if (this.#state === 'being sent') return void (this.#laterUsers ??= new Set()).add(user);
    const displaced = this.#user;
    this.#state = next;
    this.#user = user;
    this.onStateChange();
    displaced?.onDisplaced?.(this.refusal('peeking') ?? closed('Another peek has taken the socket'));
  }

  /** Does nothing if `user` no longer has the socket. */
  leave(user: SocketUser): void {
    if (this.#user !== user) return void this.#laterUsers?.delete(user);
    this.#user = this.#laterUsers?.values().next().value;
    if (this.#user !== undefined) return void this.#laterUsers!.delete(this.#user);
    this.#state = 'idle';
    this.onStateChange();
  }

  onRefChange(): void {
    this.#user?.onRefChange?.();
  }

  /** Tells the users, and then forgets the descriptor. Call it before the number can be used again. */
  protected enterClosed(): void {
    const user = this.#user;
    const laterUsers = this.#laterUsers;
    this.#state = 'closed';
    this.#user = this.#laterUsers = undefined;
    user?.onClosing();
    laterUsers?.forEach((later) => later.onClosing());
    this.descriptor = -1;
  }

  /** The socket has become busy or idle. */
  protected onStateChange(): void {}
}
