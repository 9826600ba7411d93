import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { binding, type Binding } from '../addon/binding.js';
import { disconnectCopies, readOffPeekedBytes, revealReset } from './endings.js';
import { addToCount, hookAddresses, hookTransfer, installHooks, listenerOf } from './hooks.js';
import type { Addresses, HookListener } from './hooks.js';
import { SocketOwner } from './socket-state.js';
import { isSocket, lowestNodeHandleOf, nodeHandleOf, socketsAreUnderstood, type NodeHandle } from './socket.js';
import { stateOf } from './stream.js';

/**
 * The one owner of one of Node's handles. It alone hears the handle's hooks, and the features subscribe to it. Another
 * installed copy of the package finds the same object, so its members are part of the agreement in core/shared.ts.
 */
export class SocketHandle extends SocketOwner implements HookListener {
  /** Set once `locate` has found a descriptor. */
  addon!: Binding;
  /** Bytes were looked at, and may have been left in the kernel. */
  wasPeeked = false;
  /** A `kernelOnly` peek has paused the socket, which Node would otherwise be reading. */
  pausedByPeek = false;
  resetsOnClose = false;
  readonly #handle: NodeHandle;
  /** The socket that reads the handle. There is none beneath TLS. */
  #socket: Socket | undefined;
  #located: 'not yet' | 'by number' | 'otherwise' = 'not yet';
  /** Node is kept from reading while the socket is busy, except by a peek that cannot ask the kernel. */
  #nodeIsOut = false;
  #addresses: Addresses | undefined;
  #onSentAway: (() => void)[] | undefined;
  /** How many queued writes to a channel refer to the handle, and the closes that wait for them. */
  #loans = 0;
  #putOff: (() => unknown)[] | undefined;
  /** How many other processes may have a copy of the descriptor that they will not serve. */
  #copies = 0;
  #movedToBuffer = 0;
  #revealsReset = false;

  private constructor(handle: NodeHandle, socket: Socket | undefined) {
    super();
    this.#handle = handle;
    this.#socket = socket;
    installHooks(handle, this);
    if (socket !== undefined) hookTransfer(socket, this);
  }

  /** The owner of the socket's own handle. There is none while it connects, since it may yet be given another handle. */
  static of(socket: Socket): SocketHandle | undefined {
    return SocketHandle.#ownerOf(socket, nodeHandleOf(socket));
  }

  /** The same, but beneath any layers of TLS. */
  static lowestOf(socket: Socket): SocketHandle | undefined {
    return SocketHandle.#ownerOf(socket, lowestNodeHandleOf(socket));
  }

  /** The owner, if anything has needed one so far. */
  static existing(stream: Readable): SocketHandle | undefined {
    const handle = nodeHandleOf(stream as Socket);
    return handle && (listenerOf(handle) as SocketHandle | undefined);
  }

  static #ownerOf(socket: Socket, handle: NodeHandle | undefined): SocketHandle | undefined {
    if (handle === undefined) return undefined;
    const owner = listenerOf(handle) as SocketHandle | undefined;
    if (owner !== undefined || !isSocket(socket) || socket.connecting || socket.destroyed) return owner;
    return new SocketHandle(handle, nodeHandleOf(socket) === handle ? socket : undefined);
  }

  /** Whether the addon can reach the socket. Ask before each use of `descriptor` that follows other code's turn. */
  locate(): boolean {
    if (this.#located === 'not yet') return this.#findDescriptor();
    if (this.descriptor < 0) return false;
    if (this.#located === 'otherwise' || this.#handle.fd === this.descriptor) return true;
    // Someone has closed the handle by a way round the hooks, and the number may be another file's by now.
    this.descriptor = -1;
    this.enterClosed();
    return false;
  }

  #findDescriptor(): boolean {
    const handle = this.#handle;
    this.#located = 'otherwise';
    const kind = handle.constructor?.name;
    const addon = (kind === 'TCP' || kind === 'Pipe') && this.state !== 'closed' ? binding() : undefined;
    if (addon === undefined || !socketsAreUnderstood()) return false;
    const { fd } = handle;
    if (typeof fd !== 'number' || typeof handle.hasRef !== 'function') return false;
    this.descriptor = Math.max(addon.locate(fd, kind === 'TCP', handle), -1);
    if (this.descriptor < 0) return false;
    if (this.descriptor === fd) this.#located = 'by number';
    this.addon = addon;
    return true;
  }

  get isTcp(): boolean {
    return this.#handle.reset !== undefined;
  }

  /** Whether Node wants to read. It goes on believing that it does while the socket is busy. */
  get reading(): boolean {
    return this.#handle.reading === true;
  }

  get referenced(): boolean {
    return this.#handle.hasRef();
  }

  /** False once the socket has closed, or has given its handle to another process or thread. */
  carries(socket: Socket): boolean {
    this.locate();
    return this.state !== 'closed' && nodeHandleOf(socket) === this.#handle;
  }

  /** What the socket reports in place of its real addresses. */
  get addresses(): Addresses | undefined {
    return this.#addresses;
  }

  set addresses(addresses: Addresses) {
    if (this.#addresses === undefined) hookAddresses(this.#handle, () => this.#addresses!);
    this.#addresses = addresses;
  }

  /** Counts in `socket.bytesRead` the bytes that were moved to the stream's buffer without Node. */
  countAsRead(count: number): void {
    if (this.#movedToBuffer === 0) addToCount(this.#handle, 'bytesRead', () => this.#movedToBuffer);
    this.#movedToBuffer += count;
  }

  /** Counts a relay's bytes in `socket.bytesRead` and `socket.bytesWritten`. */
  countRelayed(read: () => number, written: () => number): void {
    addToCount(this.#handle, 'bytesRead', read);
    addToCount(this.#handle, 'bytesWritten', written);
  }

  /** Calls back if `child.send` takes the socket away, since the socket then emits no `'close'`. */
  onSentAway(listener: () => void): void {
    (this.#onSentAway ??= []).push(listener);
  }

  /**
   * Lends Node's handle to a write on an IPC channel. libuv keeps a bare pointer to it while the write is queued, so a
   * close is put off until `giveBack`.
   */
  lend(): { handle: NodeHandle; giveBack: () => void } {
    this.#loans++;
    const giveBack = once(() => {
      if (--this.#loans === 0) for (const close of this.#putOff?.splice(0) ?? []) close();
    });
    return { handle: this.#handle, giveBack };
  }

  /**
   * Says that another process has, or will get, a copy of the descriptor. A close here would then not reach the peer, so
   * it also shuts the connection down. Call the result once the copy is known to be closed.
   */
  addCopy(): () => void {
    this.#copies++;
    return once(() => this.#copies--);
  }

  /** The connection goes on in another process or thread, so the close that follows must leave it exactly as it is. */
  markHandedOver(): void {
    this.#copies = -Infinity;
    this.wasPeeked = false;
  }

  mayStartReading(): boolean {
    if (this.#nodeIsOut || this.state === 'closed') return false;
    // Nothing follows the end, and on Windows libuv aborts the process if it has closed the pipe by then.
    if (this.#socket !== undefined && stateOf(this.#socket).ended) return false;
    if (!this.#revealsReset && this.#socket !== undefined && this.descriptor >= 0 && this.locate()) {
      this.#revealsReset = revealReset(this.#socket, this);
    }
    return true;
  }

  onReadStop(): void {
    // Node clears the flag first when it stops for a reason of its own, such as giving the socket to `spawn`.
    if (!this.#handle.reading) this.pausedByPeek = false;
  }

  onClose(isReset: boolean, close: () => unknown): unknown {
    if (this.state !== 'closed') this.#prepareClose(isReset);
    if (this.#loans === 0) return close();
    (this.#putOff ??= []).push(close);
    return 0;
  }

  onTransfer(): void {
    if (this.state !== 'closed' && !(this.#socket && nodeHandleOf(this.#socket))) this.enterClosed();
  }

  #prepareClose(isReset: boolean): void {
    const socket = this.#socket;
    const handle = this.#handle;
    if (socket !== undefined && !socket.destroyed && nodeHandleOf(socket) !== handle) {
      this.#onSentAway?.forEach((listener) => listener());
    } else {
      // A relay or a receiver may be reading the bytes.
      const hasOtherReader = this.state === 'relaying' || (this.state === 'being sent' && this.#copies > 0);
      if (this.wasPeeked && !isReset && socket !== undefined && !hasOtherReader && this.locate()) {
        readOffPeekedBytes(socket, handle, this);
      }
      if (this.#copies > 0) {
        disconnectCopies(handle, this.locate() ? this.descriptor : -1, isReset, () => this.lend().giveBack);
      }
    }
    if (this.descriptor >= 0) this.locate();
    this.enterClosed();
  }

  /** Lets Node read during a peek, or stops it again. */
  letNodeRead(allowed: boolean): void {
    if (this.state === 'peeking' && this.descriptor >= 0) this.#keepNodeOut(!allowed);
  }

  protected override onStateChange(): void {
    this.#keepNodeOut(this.state === 'peeking' ? this.descriptor >= 0 : this.state !== 'idle');
  }

  #keepNodeOut(isOut: boolean): void {
    const handle = this.#handle;
    const wasOut = this.#nodeIsOut;
    this.#nodeIsOut = isOut;
    if (!handle.reading || this.#nodeIsOut === wasOut) return;
    if (this.#nodeIsOut) handle.readStop();
    // The only error here is EALREADY, from a TLS layer that took the socket over and has started it.
    else if (this.#socket !== undefined && this.carries(this.#socket)) handle.readStart();
  }
}

function once(action: () => void): () => void {
  let pending = true;
  return () => {
    if (!pending) return;
    pending = false;
    action();
  };
}

/** After the end the kernel holds nothing, and on Windows libuv may have closed a pipe without telling its handle. */
function inKernel(stream: Readable, owner: SocketHandle | undefined): SocketHandle | undefined {
  return owner !== undefined && !stateOf(stream).ended && owner.locate() ? owner : undefined;
}

/** The owner of a plain, connected socket whose next bytes the addon can reach. */
export function kernelHandleOf(stream: Readable): SocketHandle | undefined {
  return inKernel(stream, SocketHandle.existing(stream) ?? (isPlain(stream) ? SocketHandle.of(stream) : undefined));
}

/** The same, but also beneath TLS, where the queued bytes are ciphertext. */
export function lowestKernelHandleOf(socket: Socket): SocketHandle | undefined {
  return inKernel(socket, SocketHandle.lowestOf(socket));
}

/** A socket whose own handle carries its bytes as they are. */
export function isPlain(stream: Readable): stream is Socket {
  return isSocket(stream) && !('encrypted' in stream);
}
