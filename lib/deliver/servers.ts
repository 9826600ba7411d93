import type { Http2Session } from 'node:http2';
import type { BlockList, Server, Socket } from 'node:net';
import { shared } from '../core/shared.js';
import { now, type Timer } from '../core/timers.js';
import { HttpConnections } from '../internals/http-server.js';
import {
  assignServer,
  capOf,
  connectionCount,
  emitCloseIfDrained,
  hasEverListened,
  onCloseRequest,
  prepareForChildren,
  serverOf,
  setHighWaterMark,
  startReading,
} from '../internals/servers.js';
import { Drain, type HttpTarget } from './drain.js';
import { familyOf, hasLostAddress, isListed, type Peer } from './peer-address.js';

/** The options of `net.createServer`, as a server keeps them. */
interface AcceptSettings {
  allowHalfOpen: boolean;
  pauseOnConnect: boolean;
  noDelay: boolean;
  keepAlive: boolean;
  /** In seconds. */
  keepAliveInitialDelay: number;
  highWaterMark: number;
  /** Since Node 22. */
  blockList?: BlockList | null;
}

type State = 'open' | 'closing' | 'closed';

/** Milliseconds after a `close()` during which it still waits for new connections, which were on their way. */
const CLOSING_WINDOW = 1000;

interface Registry {
  adopted: WeakMap<Server, TargetServer>;
  /** The HTTP servers that have a connection now. Any other server can be collected. */
  busy: Set<HttpTarget>;
}

let registry: Registry | undefined;

function registered(): Registry {
  return (registry ??= shared<Registry>('targetServers', () => ({ adopted: new WeakMap(), busy: new Set() })));
}

/** From now on the server can be closed as one that listens can. */
export function adoptServer(server: Server): TargetServer {
  const { adopted } = registered();
  let target = adopted.get(server);
  if (target === undefined) adopted.set(server, (target = new TargetServer(server)));
  return target;
}

export function busyHttpServers(): Iterable<HttpTarget> {
  return registered().busy;
}

/** Whether the server has been closed, and has not listened since. */
export function isClosed(server: Server): boolean {
  return adoptServer(server).state !== 'open';
}

/**
 * Applies the server's `blockList` and `maxConnections`. The latter caps routed connections apart from the server's own,
 * so that they cannot lock anyone out of its own port. Throws what a `'drop'` listener throws.
 */
export function admits(server: Server, peer: Peer): boolean {
  const { blockList } = server as Server & AcceptSettings;
  if (blockList && (hasLostAddress(peer) || isListed(blockList, peer))) return false;
  const max = capOf(server);
  if (max === Infinity || adoptServer(server).routed < max) return true;
  const { localAddress, localPort, remoteAddress, remotePort } = peer;
  const [localFamily, remoteFamily] = [familyOf(localAddress), familyOf(remoteAddress)];
  server.emit('drop', { localAddress, localPort, localFamily, remoteAddress, remotePort, remoteFamily });
  return false;
}

/**
 * A server that is given sockets which it did not accept. `getConnections()` counts them, and `close()` waits. Those
 * that come long after that call are still served, but it does not wait for them, or under load it would never finish.
 *
 * Another installed copy of the package finds the same object, so its members are part of the agreement in core/shared.ts.
 */
export class TargetServer implements HttpTarget {
  readonly http1: HttpConnections | undefined;
  readonly sessions = new Set<Http2Session>();
  readonly speaksHttp: boolean;
  readonly #server: Server & AcceptSettings;
  #state: State = 'open';
  #closingSince = 0;
  #awaited = 0;
  #latecomers = 0;
  /** The timer that checks `headersTimeout` and `requestTimeout`, if this object started it. */
  #timeouts: Timer | undefined;
  #drain: Drain | undefined;

  constructor(server: Server) {
    this.#server = server as Server & AcceptSettings;
    this.http1 = HttpConnections.of(server);
    const speaksHttp2 = 'updateSettings' in server;
    this.speaksHttp = speaksHttp2 || this.http1 !== undefined;
    if (speaksHttp2) {
      server.on('session', (session: Http2Session) => {
        this.sessions.add(session.once('close', () => this.sessions.delete(session)));
      });
    }
    prepareForChildren(server);
    closeWithoutListening(server);
    countInConnections(server, () => this.routed);
    onCloseRequest(server, () => this.#mayFinishClosing());
  }

  get state(): State {
    if (this.#state !== 'open' && this.#server.listening) this.#enter('open');
    return this.#state;
  }

  /** The connections that it was given and still has. */
  get routed(): number {
    return this.#awaited + this.#latecomers;
  }

  /** Counts a new connection, and gives whether `close()` waits for it. `remove` needs that answer. */
  add(): boolean {
    const isAwaited = this.state !== 'closing' || now() - this.#closingSince < CLOSING_WINDOW;
    if (this.speaksHttp && this.routed === 0) registered().busy.add(this);
    this.#timeouts = this.http1?.startTimeouts() ?? this.#timeouts;
    if (isAwaited) this.#awaited++;
    else this.#latecomers++;
    this.#updateDrain();
    return isAwaited;
  }

  remove(isAwaited: boolean): void {
    if (isAwaited) this.#awaited--;
    else this.#latecomers--;
    if (this.routed === 0) {
      registered().busy.delete(this);
      // The timer refers to the server, and would keep it for ever.
      this.#timeouts?.close();
      this.#timeouts = undefined;
    }
    if (isAwaited && this.state === 'closing') emitCloseIfDrained(this.#server);
    this.#updateDrain();
  }

  /** Gives the server a paused socket, in the state in which it would have accepted it. */
  serve(socket: Socket): void {
    const server = this.#server;
    assignServer(socket, server);
    socket.allowHalfOpen = server.allowHalfOpen;
    // A stream that came by `mux.emit('connection')` may have neither method.
    socket.setNoDelay?.(server.noDelay);
    if (server.keepAlive) socket.setKeepAlive?.(true, server.keepAliveInitialDelay * 1000);
    setHighWaterMark(socket, server.highWaterMark);
    if (!server.pauseOnConnect) startReading(socket);
    server.emit('connection', socket);
    // A listener has refused it. Bytes that are already in its buffer must not become a request all the same.
    if (socket.destroyed) socket.pause();
  }

  #mayFinishClosing(): boolean {
    const isDrained = this.#awaited === 0 && connectionCount(this.#server) <= 0;
    this.#enter(isDrained ? 'closed' : 'closing');
    return isDrained;
  }

  #enter(state: State): void {
    if (state === 'closing' && this.#state !== state) this.#closingSince = now();
    this.#state = state;
    this.#updateDrain();
  }

  /** A socket can be on its way when the server closes. One that closed a port of its own may still be wanted, though. */
  #updateDrain(): void {
    const server = this.#server;
    const isStopping = this.#state === 'closing' || (this.#state === 'closed' && !hasEverListened(server));
    if (isStopping && this.speaksHttp && this.routed > 0) {
      this.#drain ??= new Drain({ owns: (socket) => serverOf(socket) === server, servers: () => [this] });
    } else {
      this.#drain?.stop();
      this.#drain = undefined;
    }
  }
}

function replace(server: Server, key: PropertyKey, value: unknown): void {
  Reflect.defineProperty(server, key, { value, writable: true, configurable: true });
}

function countInConnections(server: Server, routed: () => number): void {
  const getConnections = server.getConnections.bind(server);
  replace(server, 'getConnections', (callback: (error: Error | null, count?: number) => void) =>
    getConnections((error, own) => (error ? callback(error) : callback(null, own + routed()))),
  );
}

/** Node's `close` fails on a server that does not listen, and its `asyncDispose` may not even wait. */
function closeWithoutListening(server: Server): void {
  const close = server.close.bind(server);
  replace(server, 'close', (callback?: (error?: Error) => void) => {
    if (server.listening || typeof callback !== 'function') return close(callback);
    server.once('close', callback);
    return close();
  });
  const dispose = server[Symbol.asyncDispose].bind(server);
  replace(server, Symbol.asyncDispose, () =>
    server.listening ? dispose() : new Promise((resolve) => server.close(resolve)),
  );
}
