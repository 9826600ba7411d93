import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { binding, Condition, type Binding } from '../addon/binding.js';
import { systemError } from '../core/errors.js';
import { nodeHandleOf, isSocket, lowestNodeHandleOf, socketsAreUnderstood, type NodeHandle } from './socket.js';
import { stateOf } from './stream.js';

export interface HandleUser {
  /** Called just before the descriptor is closed, while its number is still this socket's. */
  onClosing(): void;
  onRefChange(): void;
}

const kTransport = Symbol('sockpeek.transport');

/** `null` marks a handle that the kernel cannot be asked about. */
type Adopted = NodeHandle & { [kTransport]?: SocketHandle | null };

const METHODS = ['readStart', 'readStop', 'close', 'ref', 'unref', 'hasRef'];

const inherited = (handle: NodeHandle) => Object.getPrototypeOf(handle) as Required<NodeHandle>;

// Put on a handle when it is first peeked at. All handles share them.
const hooks = {
  readStart(this: Adopted): number {
    const transport = this[kTransport]!;
    if (transport.holder !== undefined) return 0;
    transport.guardEnd();
    return inherited(this).readStart.call(this);
  },
  close(this: Adopted, ...args: unknown[]): unknown {
    this[kTransport]!.onClosing();
    return inherited(this).close.apply(this, args);
  },
  reset(this: Adopted, ...args: unknown[]): unknown {
    this[kTransport]!.onClosing();
    return inherited(this).reset.apply(this, args);
  },
  ref(this: Adopted): void {
    inherited(this).ref.call(this);
    this[kTransport]!.holder?.onRefChange();
  },
  unref(this: Adopted): void {
    inherited(this).unref.call(this);
    this[kTransport]!.holder?.onRefChange();
  },
};

/** The kernel's socket behind one of Node's handles, and the means to keep Node from reading it. */
export class SocketHandle {
  readonly addon: Binding;
  /** A file descriptor or a `SOCKET`. Its number is reused once it is closed, so it then becomes -1. */
  descriptor: number;
  holder: HandleUser | undefined = undefined;
  readonly #handle: NodeHandle;
  #unguarded: Socket | undefined;
  #moved = 0;

  constructor(addon: Binding, handle: NodeHandle, descriptor: number, reader: Socket | undefined) {
    this.#unguarded = reader;
    this.addon = addon;
    this.descriptor = descriptor;
    this.#handle = handle;
  }

  /** Whether Node wants to read. It goes on believing that it does while the transport is held. */
  get reading(): boolean {
    return this.#handle.reading === true;
  }

  get referenced(): boolean {
    return this.#handle.hasRef();
  }

  /** False once the socket has closed, or has given its handle to another process. */
  carries(socket: Socket): boolean {
    return this.descriptor >= 0 && nodeHandleOf(socket) === this.#handle;
  }

  hold(holder: HandleUser): void {
    this.holder = holder;
    if (this.reading) this.#handle.readStop();
  }

  release(socket: Socket): void {
    this.holder = undefined;
    // The only error here is EALREADY, from a TLS layer that took the socket over and has started it.
    if (this.reading && this.carries(socket)) this.#handle.readStart();
  }

  /**
   * When a reset waits behind queued bytes, libuv reads the bytes and then reports a clean end, without the read that
   * would have given the error. Bytes that stayed queued for a peek make that likely, so the end is checked.
   */
  guardEnd(): void {
    const socket = this.#unguarded;
    if (socket === undefined || this.descriptor < 0) return;
    if (!(Math.max(this.addon.inspect(this.descriptor), 0) & Condition.failed)) return;
    this.#unguarded = undefined;
    const push = socket.push.bind(socket);
    socket.push = (chunk, encoding) => {
      const errno = chunk === null && this.descriptor >= 0 ? this.addon.takeError(this.descriptor) : 0;
      if (errno === 0) return push(chunk, encoding);
      socket.destroy(systemError(errno, 'read'));
      return false;
    };
  }

  /** Counts in `socket.bytesRead` the bytes that were moved to the stream's buffer behind Node's back. */
  countAsRead(count: number): void {
    const handle = this.#handle;
    if (this.#moved === 0) {
      const get = () => Reflect.get(inherited(handle), 'bytesRead', handle) + this.#moved;
      Object.defineProperty(handle, 'bytesRead', { get, configurable: true });
    }
    this.#moved += count;
  }

  onClosing(): void {
    this.holder?.onClosing();
    this.descriptor = -1;
  }
}

function adopt(socket: Socket, handle: Adopted): SocketHandle | null {
  const kind = handle.constructor?.name;
  const addon = kind === 'TCP' || kind === 'Pipe' ? binding() : undefined;
  if (addon === undefined || !socketsAreUnderstood()) return null;
  const { fd } = handle;
  if (typeof fd !== 'number' || !METHODS.every((name) => name in inherited(handle))) return null;
  const descriptor = addon.locate(fd, kind === 'TCP', handle);
  if (descriptor < 0) return null;

  /* eslint-disable @typescript-eslint/unbound-method -- they become methods of the handle */
  handle.readStart = hooks.readStart;
  handle.close = hooks.close;
  if (handle.reset !== undefined) handle.reset = hooks.reset;
  handle.ref = hooks.ref;
  handle.unref = hooks.unref;
  /* eslint-enable @typescript-eslint/unbound-method */
  return new SocketHandle(addon, handle, descriptor, nodeHandleOf(socket) === handle ? socket : undefined);
}

function transportFor(stream: Readable, handle: Adopted | undefined): SocketHandle | undefined {
  if (handle === undefined) return undefined;
  let transport = handle[kTransport];
  if (transport === undefined) {
    // A socket that is still connecting may yet be given another handle.
    if (!isSocket(stream) || stream.connecting || stream.destroyed) return undefined;
    transport = handle[kTransport] = adopt(stream, handle);
  }
  // After the end the kernel holds nothing, and on Windows libuv may have closed a pipe without telling its handle.
  return transport !== null && transport.descriptor >= 0 && !stateOf(stream).ended ? transport : undefined;
}

/** The transport of a plain, connected socket, where the addon can reach it. */
export function kernelHandleOf(stream: Readable): SocketHandle | undefined {
  return transportFor(stream, nodeHandleOf(stream as Socket));
}

/** The same, but also beneath TLS, where the queued bytes are ciphertext. */
export function lowestKernelHandleOf(socket: Socket): SocketHandle | undefined {
  return transportFor(socket, lowestNodeHandleOf(socket));
}
