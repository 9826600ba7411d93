import type { Server } from 'node:net';
import { closed, SockpeekError } from '../core/errors.js';
import { now, setImmediate, setTimeout, type Timer } from '../core/timers.js';
import { Deliveries } from '../deliver/deliveries.js';
import { FIRST_BYTES_GRACE } from '../deliver/drain.js';
import { type ConnectionErrorReason, Failures } from '../deliver/failures.js';
import { connectionCount, emitCloseIfDrained, onCloseRequest } from '../internals/servers.js';
import type { ProxyHeader } from '../proxy-protocol/index.js';
import type { Sniffed } from '../sniff/index.js';
import type { Connection } from './connection.js';
import { Decision, type DecisionOwner } from './decision.js';
import { Dispatch, type DispatchOwner } from './dispatch.js';
import type { Settings } from './options.js';
import type { Target } from './targets.js';

/** A mux's counters at one moment. */
export interface MuxStats {
  /** Connections that the mux has been given. */
  accepted: number;
  /** Connections that wait for their route now. */
  undecided: number;
  /** Connections that have a route and are open in this thread now. */
  active: number;
  /** For each route, the connections that one of its targets has taken. */
  routed: number[];
  /** Failed connections, by the reason that `'connectionError'` gives. */
  errors: Record<ConnectionErrorReason, number>;
}

/** The connections of one mux. Each is a `Decision` until it has a route, and a `Dispatch` from then on. */
export class Router implements DecisionOwner, DispatchOwner {
  readonly mux: Server;
  readonly settings: Settings;
  readonly failures: Failures;
  /** The sockets that servers and handlers have. */
  readonly deliveries: Deliveries;
  /** The oldest first. */
  readonly #undecided = new Set<Decision>();
  /** Connections that are being relayed, or are on their way to an upstream or a child. */
  readonly #dispatches = new Set<Dispatch>();
  readonly #routed: number[];
  #accepted = 0;
  #graceTimer: Timer | undefined;
  /** The mux has closed and has no client left, but a relay may still be writing a client's last bytes. */
  #isAwaitingDispatches = false;

  constructor(mux: Server, settings: Settings) {
    this.mux = mux;
    this.settings = settings;
    this.failures = new Failures(mux);
    this.deliveries = new Deliveries(this.failures);
    this.#routed = settings.rules.map(() => 0);
    onCloseRequest(mux, () => {
      const hasClients = connectionCount(mux) > 0;
      this.#isAwaitingDispatches = !hasClients && this.#dispatches.size > 0;
      return !hasClients && !this.#isAwaitingDispatches;
    });
  }

  get stats(): MuxStats {
    return {
      accepted: this.#accepted,
      undecided: this.#undecided.size,
      active: this.#dispatches.size + this.deliveries.size,
      routed: [...this.#routed],
      errors: { ...this.failures.counts },
    };
  }

  /** Never throws. If the bytes that have arrived decide, a connection that no listener is to see is routed at once. */
  route(connection: Connection, isAnnounced: boolean): void {
    this.#accepted++;
    if (this.#undecided.size >= this.settings.maxUndecided) this.#evictOldest();
    const decision = new Decision(this, connection);
    if (isAnnounced) decision.startSoon();
    else decision.start();
  }

  /** Refuses no request that is under way. A client that has only just connected has a moment to show its own. */
  close(): void {
    this.deliveries.drain();
    const time = now();
    const old: Decision[] = [];
    const recent: Decision[] = [];
    for (const decision of this.#undecided) {
      if (decision.isChoosing) shutOut(decision);
      else (time - decision.waitingSince! < FIRST_BYTES_GRACE ? recent : old).push(decision);
    }
    if (old.length > 0) shutOutAfter(0, old);
    if (recent.length === 0) return;
    this.#graceTimer = shutOutAfter(FIRST_BYTES_GRACE, recent);
  }

  closeAll(): void {
    this.#undecided.forEach(shutOut);
    for (const dispatch of this.#dispatches) dispatch.close();
    this.deliveries.closeAll();
  }

  dispatch(
    connection: Connection,
    route: number,
    targets: readonly Target[],
    sniffed: Sniffed | undefined,
    header: ProxyHeader | undefined,
  ): void {
    new Dispatch(this, connection, route, targets, sniffed, header).tryNext();
  }

  /** Closes the connection, and makes a socket of it only if a listener is there to be given one. */
  fail(connection: Connection, reason: ConnectionErrorReason, error: unknown): void {
    if (this.failures.isHeard) return this.failures.close(connection.toSocket(), reason, error);
    connection.close();
    this.failures.note(reason, error);
  }

  addUndecided(decision: Decision): void {
    this.#undecided.add(decision);
  }

  removeUndecided(decision: Decision): void {
    this.#undecided.delete(decision);
    if (this.#undecided.size > 0) return;
    this.#graceTimer?.close();
    this.#graceTimer = undefined;
  }

  addDispatch(dispatch: Dispatch): void {
    this.#dispatches.add(dispatch);
  }

  removeDispatch(dispatch: Dispatch): void {
    this.#dispatches.delete(dispatch);
    if (!this.#isAwaitingDispatches || this.#dispatches.size > 0) return;
    this.#isAwaitingDispatches = false;
    emitCloseIfDrained(this.mux);
  }

  countRouted(route: number): void {
    this.#routed[route]!++;
  }

  /** The oldest makes way. Refusing the newest would let clients that never finish lock out those that do at once. */
  #evictOldest(): void {
    const message = `More connections are undecided than the "maxUndecided" option of ${this.settings.maxUndecided}`;
    this.#undecided.values().next().value!.fail('evicted', new SockpeekError('ERR_SOCKPEEK_LIMIT', message));
  }
}

/** Timers run before I/O is polled, so this waits for the requests that a busy event loop has yet to deliver. */
function shutOutAfter(delay: number, decisions: Decision[]): Timer {
  return setTimeout(() => setImmediate(() => decisions.forEach(shutOut)), delay);
}

function shutOut(decision: Decision): void {
  decision.fail('shutdown', closed('The mux was closed'));
}
