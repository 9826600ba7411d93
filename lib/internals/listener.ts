// Has the addon accept a `net.Server`'s connections in libuv's place. Node still makes, binds and closes the handle, so
// every form of `listen` and `address()` are its own. libuv is only never told to listen.
import type { AsyncResource } from 'node:async_hooks';
import type { Channel } from 'node:diagnostics_channel';
import type { Server, Socket } from 'node:net';
import { descriptorBinding, type DescriptorBinding, type NativeAcceptor } from '../addon/descriptors.js';
import { builtin } from '../core/builtin.js';
import { setTimeout, type Timer } from '../core/timers.js';
import { BareSocket } from './bare-socket.js';
import { hookListen, hookTransfer, installHooks, type HookListener } from './hooks.js';
import { socketsAreUnderstood, type NodeHandle } from './socket.js';

interface ListenHandle extends NodeHandle {
  /** Only a TCP handle has this. It gives the error of a failed `bind`, which libuv keeps for `listen` to report. */
  getsockname?(out: object): number;
  onconnection?(error: number, client: NodeHandle): void;
}

interface ServerFields {
  _handle: ListenHandle | null;
  _connections: number;
  _emitCloseIfDrained(): void;
  /** Makes and binds a handle unless the server has one, and listens on it. */
  _listen2?: (this: Server, address: unknown, port: unknown, type: unknown, backlog: unknown, fd?: unknown) => void;
  maxConnections: number | null | undefined;
  blockList?: unknown;
}

/** The server that a bare socket came from. It counts the socket until `uncount` or `countAs`. */
export interface BareOrigin {
  /** Whether its sockets start with `TCP_NODELAY`. It is known from the first one on. */
  readonly noDelay: boolean | undefined;
  /** Calls back in the async context in which its connections arrive. */
  run(callback: () => void): void;
  /** The socket has closed. */
  uncount(): void;
  /** This `net.Socket` was made for it, and takes its place in the count. */
  countAs(socket: Socket): void;
}

export interface BareReceiver {
  /** Whether most connections are better off with `TCP_NODELAY`, which they can inherit from the listener for free. */
  readonly prefersNoDelay: boolean;
  onAccepted(socket: BareSocket, origin: BareOrigin): void;
}

/** Milliseconds for which accepting rests after an error that would come again at once, such as a lack of memory. */
const RETRY_DELAY = 100;

/** Owns one listening handle. */
class Listener implements BareOrigin, HookListener {
  readonly resetsOnClose = false;
  noDelay: boolean | undefined = undefined;
  readonly #server: Server & ServerFields;
  readonly #handle: ListenHandle;
  readonly #receiver: BareReceiver;
  readonly #addon: DescriptorBinding;
  readonly #isTcp: boolean;
  readonly #isOwn: boolean;
  /** The server's `emit` as its maker left it. */
  readonly #emit: unknown;
  /** As in Node, connections arrive in the async context of the call to `listen`. */
  readonly #context: AsyncResource = new (builtin('node:async_hooks').AsyncResource)('sockpeek:accept');
  readonly #announcements: Channel = builtin('node:diagnostics_channel').channel('net.server.socket');
  #acceptor: NativeAcceptor | undefined;
  #retry: Timer | undefined;

  /** `isOwn` is false for a socket that was passed in, whose options are someone else's. */
  constructor(server: Server, handle: ListenHandle, receiver: BareReceiver, emit: unknown, isOwn: boolean) {
    this.#server = server as Server & ServerFields;
    this.#handle = handle;
    this.#receiver = receiver;
    this.#addon = descriptorBinding()!;
    this.#isTcp = handle.getsockname !== undefined;
    this.#isOwn = isOwn;
    this.#emit = emit;
  }

  /** Gives false if Node should listen after all. It then also reports any error in its own words. */
  start(backlog: number): boolean {
    const handle = this.#handle;
    if (!(handle.fd >= 0) || (handle.getsockname?.({}) ?? 0) !== 0 || handle.onconnection === undefined) return false;
    const acceptor = this.#addon.openAcceptor(handle.fd, backlog, (descriptor) =>
      this.#context.runInAsyncScope(this.#onAccepted, this, descriptor),
    );
    if (typeof acceptor === 'number') return false;
    this.#acceptor = acceptor;
    const setsNoDelay = this.#isTcp && this.#isOwn && this.#receiver.prefersNoDelay;
    if (setsNoDelay) this.#addon.setNoDelay(handle.fd, true);
    // `other.listen(server)` takes the handle over, and all its connections with it.
    hookListen(handle, (_backlog, byNode) => {
      this.onTransfer();
      if (setsNoDelay) this.#addon.setNoDelay(handle.fd, false);
      return byNode();
    });
    installHooks(handle, this);
    hookTransfer(this.#server, this);
    this.onRefChange();
    return true;
  }

  #onAccepted(descriptor: number): void {
    if (descriptor < 0) {
      this.#retry = setTimeout(() => this.#acceptor?.resume(), RETRY_DELAY);
      return this.onRefChange();
    }
    const socket = new BareSocket(descriptor, this.#isTcp);
    // Asked of the first connection, since not every kernel passes the listener's option on.
    this.noDelay ??= this.#isTcp && this.#addon.hasNoDelay(descriptor);
    if (this.#isSeenByOthers()) {
      if (this.noDelay) this.#addon.setNoDelay(descriptor, false);
      return this.#handle.onconnection!(0, socket.toHandle());
    }
    this.#server._connections++;
    this.#receiver.onAccepted(socket, this);
  }

  /** Whether the program could tell that no `net.Socket` was made. Node's own code then takes the connection. */
  #isSeenByOthers(): boolean {
    const server = this.#server;
    return (
      server.listenerCount('connection') > 0 ||
      server.emit !== this.#emit ||
      server._connections >= (server.maxConnections ?? Infinity) ||
      Boolean(server.blockList) ||
      this.#announcements.hasSubscribers
    );
  }

  run(callback: () => void): void {
    this.#context.runInAsyncScope(callback);
  }

  uncount(): void {
    this.#server._connections--;
    this.#server._emitCloseIfDrained();
  }

  countAs(socket: Socket): void {
    const accepted = socket as Socket & { server: Server; _server: Server };
    accepted.server = accepted._server = this.#server;
  }

  mayStartReading(): boolean {
    return true;
  }

  onReadStop(): void {}

  onRefChange(): void {
    const referenced = this.#handle.hasRef();
    this.#acceptor?.keepAlive(referenced);
    if (referenced) this.#retry?.ref();
    else this.#retry?.unref();
  }

  onClose(_isReset: boolean, close: () => unknown): unknown {
    this.onTransfer();
    return close();
  }

  onTransfer(): void {
    this.#acceptor?.close();
    this.#retry?.close();
    this.#acceptor = this.#retry = undefined;
  }
}

/**
 * From now on, whenever the server makes a handle to listen on, its connections go to `receiver` as bare descriptors
 * where that is possible. All others come through its `'connection'` event: those of a cluster worker or of a handle that
 * was passed to `listen`, and all of them off Linux or with no addon.
 */
export function acceptBare(server: Server, receiver: BareReceiver): void {
  const fields = server as Server & ServerFields;
  const listen = fields._listen2;
  if (listen === undefined) return;
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is only compared
  const { emit } = server;
  const value: typeof listen = function (...args) {
    const plain = Object.getOwnPropertyDescriptor(server, '_handle');
    if (plain?.value !== null || descriptorBinding() === undefined || !socketsAreUnderstood()) {
      return listen.apply(this, args);
    }
    // The handle is made and listened on in one call, so the assignment in between is the only place to step in.
    const set = (handle: ListenHandle): void => {
      Object.defineProperty(server, '_handle', { ...plain, value: handle });
      const listener = new Listener(server, handle, receiver, emit, typeof args[4] !== 'number');
      // Node does not check the backlog, which may be a string from the environment, and converts it like this.
      hookListen(handle, (backlog, byNode) => (listener.start(backlog | 0) ? 0 : byNode()));
    };
    Object.defineProperty(server, '_handle', { get: () => null, set, configurable: true });
    try {
      listen.apply(this, args);
    } finally {
      if (fields._handle === null) Object.defineProperty(server, '_handle', plain);
    }
  };
  Object.defineProperty(server, '_listen2', { value, writable: true, configurable: true });
}
