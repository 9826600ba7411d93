import { descriptorBinding } from '../addon/descriptors.js';
import { Report, type Side } from '../addon/splice.js';
import { closed, systemError, timedOut } from '../core/errors.js';
import { nextTick, type Timer } from '../core/timers.js';
import type { BareSocket } from '../internals/bare-socket.js';
import type { SocketUser } from '../internals/socket-state.js';
import { Connector, type ConnectListener, type UpstreamAddress } from './connector.js';
import { Link } from './link.js';
import { owesNothing, unacknowledged, watchDelivery, watchIdle, type Direction } from './progress.js';
import type { ReportListener } from './splicer.js';

/** Times are in milliseconds, and may be `Infinity`. */
export interface BareRelayOptions {
  /** Bytes for the upstream, ahead of the client's. They are not counted. */
  header?: Buffer | undefined;
  /** For the lookup and all the attempts together. */
  connectTimeout: number;
  idleTimeout?: number | undefined;
  /** Turns keep-alive on for the upstream, with this `keepAliveInitialDelay`. */
  keepAliveDelay?: number | undefined;
}

/** Unless it is cancelled, a relay calls one of `onUnreachable` and `onEnded`, once, after `relayBare` has returned. */
export interface BareRelayListener {
  /** The client is idle again, and none of its bytes has been read. */
  onUnreachable(error: Error): void;
  /** The client now belongs to the relay for good. This can be called before `relayBare` returns. */
  onConnected(): void;
  /**
   * After a clean end both sockets are closed. After a failure the client is idle during this call, so that it can give
   * its addresses or become a `net.Socket`. If it is still open when the call returns, it is reset.
   */
  onEnded(error: Error | undefined, toUpstream: number, toClient: number): void;
}

export interface BareRelay {
  /** Gives up a relay that is still connecting, with no callback, and leaves the client idle. False for any other. */
  cancel(): boolean;
  /** Resets both sides and calls `onEnded`, at once. It does nothing once the relay is over. */
  abort(error: Error): void;
  /** Whether the relay keeps the process alive, as it does at first. */
  setReferenced(referenced: boolean): void;
}

/**
 * Connects to an upstream and relays a bare socket to it, with no stream on either side. It connects as `net.connect`
 * does, and ends as `relay` does. It throws if the client is closed, being sent or in another relay.
 */
export function relayBare(
  client: BareSocket,
  upstream: UpstreamAddress,
  options: BareRelayOptions,
  listener: BareRelayListener,
): BareRelay {
  const session = new BareSession(client, !('path' in upstream), options, listener);
  session.start(upstream);
  return session;
}

const CLIENT = 0;
const UPSTREAM = 1;

class BareSession implements BareRelay, ConnectListener, ReportListener, SocketUser {
  readonly #client: BareSocket;
  readonly #upstreamIsTcp: boolean;
  readonly #listener: BareRelayListener;
  /** It is `delivering` from a failure until the other side has the bytes that came before it. */
  #state: 'connecting' | 'relaying' | 'delivering' | 'over' = 'connecting';
  /** These two are dropped at the connection, since an idle relay should cost little memory. */
  #options: BareRelayOptions | undefined;
  #connector: Connector | undefined;
  #upstream = -1;
  #link: Link | undefined;
  #watch: Timer | undefined;
  #failure: { error: Error; side: Side } | undefined;
  #referenced = true;

  constructor(client: BareSocket, upstreamIsTcp: boolean, options: BareRelayOptions, listener: BareRelayListener) {
    this.#client = client;
    this.#upstreamIsTcp = upstreamIsTcp;
    this.#options = options;
    this.#listener = listener;
  }

  start(upstream: UpstreamAddress): void {
    this.#client.enter('relaying', this);
    this.#connector = new Connector(this.#options!.connectTimeout, this);
    this.#connector.start(upstream);
  }

  cancel(): boolean {
    if (this.#state !== 'connecting') return false;
    this.#release(true);
    return true;
  }

  abort(error: Error): void {
    if (this.#state === 'over') return;
    this.#release(true);
    try {
      this.#report(this.#failure?.error ?? error);
    } finally {
      this.#client.close(true);
    }
  }

  setReferenced(referenced: boolean): void {
    this.#referenced = referenced;
    this.#connector?.setReferenced(referenced);
    this.#link?.setReferenced(referenced);
  }

  onConnect(descriptor: number): void {
    const { header, idleTimeout = Infinity, keepAliveDelay } = this.#options!;
    this.#options = this.#connector = undefined;
    this.#upstream = descriptor;
    const link = Link.open(this.#client.descriptor, descriptor, this);
    if (typeof link === 'number') return nextTick(() => this.onConnectError(systemError(link, 'epoll_ctl')));
    this.#state = 'relaying';
    this.#link = link;
    link.setReferenced(this.#referenced);
    if (keepAliveDelay !== undefined && this.#upstreamIsTcp) {
      descriptorBinding()!.setKeepAlive(descriptor, Math.floor(keepAliveDelay / 1000));
    }
    if (idleTimeout !== Infinity) this.#watchIdle(idleTimeout);
    link.run(header);
    this.#listener.onConnected();
  }

  onConnectError(error: Error): void {
    if (this.cancel()) this.#listener.onUnreachable(error);
  }

  onReport(side: Side, report: number, errno: number): void {
    if (report === Report.finished) {
      this.#release(false);
      this.#client.close();
      return this.#report(undefined);
    }
    // An end is reported only after a failure.
    if (report !== Report.ended)
      this.#onBroken(side, systemError(errno, report === Report.readFailed ? 'read' : 'write'));
    this.#failIfNothingOwed();
  }

  /** Someone else is closing the client. */
  onClosing(): void {
    const error = closed('The client was closed before the relay had finished');
    this.#connector?.close();
    this.#link?.close();
    nextTick(() => {
      if (this.#state === 'connecting') return this.abort(error);
      this.#onBroken(CLIENT, error);
      this.#failIfNothingOwed();
    });
  }

  #watchIdle(timeout: number): void {
    const directions = [this.#direction(CLIENT), this.#direction(UPSTREAM)] as const;
    this.#watch = watchIdle(directions, timeout, () => this.abort(timedOut(timeout))).unref();
  }

  #onBroken(side: Side, error: Error): void {
    if (this.#state !== 'relaying') return this.#failure?.side === side ? undefined : this.abort(error);
    this.#state = 'delivering';
    this.#failure = { error, side };
    this.#watch?.close();
    this.#watch = watchDelivery(this.#direction(side), () => this.abort(error));
  }

  #failIfNothingOwed(): void {
    if (this.#state !== 'delivering') return;
    const { error, side } = this.#failure!;
    if (owesNothing(this.#direction(side))) this.abort(error);
  }

  #direction(side: Side): Direction {
    const client = this.#client;
    if (side === CLIENT) return new LinkDirection(this.#link!, side, this.#upstreamIsTcp ? this.#upstream : -1);
    return new LinkDirection(this.#link!, side, client.isTcp ? client.descriptor : -1);
  }

  /** Closes the upstream, and leaves the client idle. */
  #release(isReset: boolean): void {
    this.#state = 'over';
    this.#connector?.close();
    this.#link?.close();
    this.#watch?.close();
    if (this.#upstream >= 0) descriptorBinding()!.closeDescriptor(this.#upstream, isReset);
    this.#client.leave(this);
  }

  #report(error: Error | undefined): void {
    this.#listener.onEnded(error, this.#link?.moved(CLIENT) ?? 0, this.#link?.moved(UPSTREAM) ?? 0);
  }
}

class LinkDirection implements Direction {
  readonly buffered = 0;

  /** `tcpSink` is -1 for a Unix socket, whose peer has the bytes as soon as they are written. */
  constructor(
    readonly link: Link,
    readonly side: Side,
    readonly tcpSink: number,
  ) {}

  get ended(): boolean {
    return this.link.isDrained(this.side);
  }

  get bytes(): number {
    return this.link.moved(this.side);
  }

  get inKernel(): number | undefined {
    return this.tcpSink < 0 ? 0 : unacknowledged(this.tcpSink);
  }
}
