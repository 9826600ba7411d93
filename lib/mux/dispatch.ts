import type { Server } from 'node:net';
import { timedOut } from '../core/errors.js';
import { setImmediate, setTimeLimit, type Timer } from '../core/timers.js';
import type { Deliveries } from '../deliver/deliveries.js';
import type { ConnectionErrorReason } from '../deliver/failures.js';
import { admits, isClosed } from '../deliver/servers.js';
import type { ProxyHeader } from '../proxy-protocol/index.js';
import type { Sniffed } from '../sniff/index.js';
import type { Connection, Outcome } from './connection.js';
import { channels, type MuxRelayEndMessage, type MuxRouteMessage } from './diagnostics.js';
import type { Settings } from './options.js';
import type { Target } from './targets.js';
import { headerFor, type Upstream } from './upstream.js';

type State = 'trying' | 'connecting' | 'sending' | 'relaying' | 'closed by the mux';

/** What a dispatch needs of the router. */
export interface DispatchOwner {
  readonly mux: Server;
  readonly settings: Settings;
  readonly deliveries: Deliveries;
  addDispatch(dispatch: Dispatch): void;
  removeDispatch(dispatch: Dispatch): void;
  countRouted(route: number): void;
  fail(connection: Connection, reason: ConnectionErrorReason, error: unknown): void;
}

/** Tries a route's targets in order until one takes the connection, and sees a relay through to its end. */
export class Dispatch implements Outcome {
  readonly #router: DispatchOwner;
  readonly #connection: Connection;
  readonly #route: number;
  readonly #targets: readonly Target[];
  readonly #sniffed: Sniffed | undefined;
  readonly #header: ProxyHeader | undefined;
  #state: State = 'trying';
  /** The index of the target being tried. */
  #attempt = -1;
  #connectTimer: Timer | undefined;
  /** Made before a target has the connection, while its addresses can be asked for, and only if someone subscribes. */
  #message: MuxRouteMessage | undefined;

  constructor(
    router: DispatchOwner,
    connection: Connection,
    route: number,
    targets: readonly Target[],
    sniffed: Sniffed | undefined,
    header: ProxyHeader | undefined,
  ) {
    this.#router = router;
    this.#connection = connection;
    this.#route = route;
    this.#targets = targets;
    this.#sniffed = sniffed;
    this.#header = header;
  }

  tryNext(): void {
    const target = this.#targets[++this.#attempt]!;
    const { deliveries, settings } = this.#router;
    this.#message = this.#describe(target);
    if (target.kind === 'upstream') {
      this.#connect(target.to);
    } else if (target.kind === 'child') {
      this.#enter('sending');
      this.#connection.send(target.to, this.#sniffed!, settings.connectTimeout, this);
    } else if (target.kind === 'server') {
      this.#offer(target.to);
    } else {
      this.#onTaken();
      const socket = this.#connection.toSocket();
      const call = (): unknown => target.to.call(undefined, socket, this.#sniffed!, this.#header);
      deliveries.toHandler(socket, settings.pauseOnConnect, call);
    }
  }

  /** Like a server's `closeAllConnections`, it reports no failure. */
  close(): void {
    this.#leave('closed by the mux');
    this.#connection.close();
  }

  onRefused(error: unknown): void {
    if (this.#state === 'closed by the mux') return;
    const reason = this.#state === 'sending' ? 'child' : 'upstream';
    this.#leave('trying');
    if (this.#isLast || this.#connection.failure !== undefined) this.#router.fail(this.#connection, reason, error);
    else this.tryNext();
  }

  onConnected(): void {
    this.#state = 'relaying';
    this.#stopTimer();
    this.#onTaken();
  }

  onRelayEnd(error: unknown, bytesFromClient: number, bytesToClient: number): void {
    const wasClosed = this.#state === 'closed by the mux';
    this.#router.removeDispatch(this);
    if (error !== undefined && !wasClosed) this.#router.fail(this.#connection, 'relay', error);
    const { relayEnd } = channels();
    if (!relayEnd.hasSubscribers) return;
    const routed = this.#message ?? this.#describe(this.#targets[this.#attempt]!)!;
    const end = { bytesFromClient, bytesToClient, error: error as Error | undefined };
    relayEnd.publish({ ...routed, ...end } satisfies MuxRelayEndMessage);
  }

  onSent(): void {
    this.#leave('trying');
    this.#onTaken();
  }

  get #isLast(): boolean {
    return this.#attempt === this.#targets.length - 1;
  }

  #offer(server: Server): void {
    if (!this.#isLast && isClosed(server)) return this.tryNext();
    let admitted;
    try {
      admitted = admits(server, this.#connection);
    } catch (error) {
      return this.#router.fail(this.#connection, 'handler', error);
    }
    if (!admitted) return this.#isLast ? this.#connection.close() : this.tryNext();
    this.#onTaken();
    this.#router.deliveries.toAdmittingServer(this.#connection.toSocket(), server);
  }

  #connect(upstream: Upstream): void {
    let header;
    try {
      header = headerFor(upstream, this.#connection, this.#header);
    } catch (error) {
      return this.#router.fail(this.#connection, 'relay', error);
    }
    const attempt = this.#attempt;
    this.#enter('connecting');
    this.#connection.relay(upstream, header, this);
    const { connectTimeout } = this.#router.settings;
    if (this.#state !== 'connecting' || this.#attempt !== attempt || connectTimeout === Infinity) return;
    // Timers run before I/O is polled, so this waits for an answer that a busy event loop has yet to deliver.
    this.#connectTimer = setTimeLimit(() => setImmediate(() => this.#giveUp(attempt)), connectTimeout);
  }

  #giveUp(attempt: number): void {
    if (this.#state !== 'connecting' || this.#attempt !== attempt) return;
    this.#connection.stop();
    this.onRefused(timedOut(this.#router.settings.connectTimeout));
  }

  #enter(state: State): void {
    this.#state = state;
    this.#router.addDispatch(this);
  }

  #leave(state: State): void {
    this.#state = state;
    this.#stopTimer();
    this.#router.removeDispatch(this);
  }

  #stopTimer(): void {
    this.#connectTimer?.close();
    this.#connectTimer = undefined;
  }

  #onTaken(): void {
    this.#router.countRouted(this.#route);
    if (this.#message !== undefined) channels().route.publish(this.#message);
  }

  #describe({ kind, to }: Target): MuxRouteMessage | undefined {
    const { route, relayEnd } = channels();
    if (!route.hasSubscribers && !(kind === 'upstream' && relayEnd.hasSubscribers)) return undefined;
    const { remoteAddress, remotePort, localAddress, localPort } = this.#connection;
    const about = { mux: this.#router.mux, route: this.#route, target: to, sniffed: this.#sniffed };
    return { ...about, header: this.#header, remoteAddress, remotePort, localAddress, localPort };
  }
}
