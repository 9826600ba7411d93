import type { AddressInfo, Socket } from 'node:net';
import { descriptorBinding, type DescriptorBinding } from '../addon/descriptors.js';
import { builtin } from '../core/builtin.js';
import { systemError } from '../core/errors.js';
import { replaceAddresses, type Addresses } from './addresses.js';
import { SocketOwner } from './socket-state.js';
import { nodeHandleOf, type NodeHandle } from './socket.js';

/** As `net.createServer` has them. */
export interface SocketOptions {
  allowHalfOpen: boolean;
  highWaterMark?: number | undefined;
}

type HandleClass = new (type: number) => NodeHandle & { open(descriptor: number): number };

/** Node's classes for the handles of Unix and TCP sockets, once they are known. */
const handleClasses: (HandleClass | undefined)[] = [];
/** The kind of handle that is a connection, and not a listener. */
const CONNECTION = 0;

let addressText: Buffer | undefined;

/**
 * The owner of a connected socket that has no `net.Socket`, on Linux. The addon closes the descriptor if its thread ends
 * first. Nothing reads an idle one, and it does not keep the process alive.
 */
export class BareSocket extends SocketOwner {
  readonly isTcp: boolean;
  /** What the socket reports in place of its real addresses. They go with it to a `net.Socket` or a child. */
  addresses: Addresses | undefined = undefined;

  /** The addon must have `descriptor` among those that it owns. */
  constructor(descriptor: number, isTcp: boolean) {
    super();
    this.descriptor = descriptor;
    this.isTcp = isTcp;
  }

  /** Asks the kernel. A Unix socket has no address, and a reset takes the peer's away. */
  realAddress(end: keyof Addresses): AddressInfo | undefined {
    if (!this.isTcp || this.descriptor < 0) return undefined;
    addressText ??= Buffer.alloc(128);
    const result = native().address(this.descriptor, end === 'remote', addressText);
    if (result < 0) return undefined;
    const address = addressText.toString('latin1', 0, result & 255);
    return { address, family: address.includes(':') ? 'IPv6' : 'IPv4', port: result >> 8 };
  }

  /** Closes this process's descriptor. Like Node, the kernel resets a connection that has unread bytes. */
  close(isReset = false): void {
    const descriptor = this.surrender();
    if (descriptor >= 0) native().closeDescriptor(descriptor, isReset);
  }

  /** Ends the connection even though a stuck child has a copy of the descriptor, and closes. */
  disconnect(isReset = false): void {
    if (this.descriptor >= 0) native().disconnect(this.descriptor, isReset);
    this.close(isReset);
  }

  /** Moves to closed, and gives the open descriptor to the caller, who must close it. Gives -1 if it was closed. */
  surrender(): number {
    if (this.state === 'closed') return -1;
    const { descriptor } = this;
    this.enterClosed();
    return descriptor;
  }

  /** Gives the descriptor to Node, as a socket that `pauseOnConnect` would have made. This object is then closed. */
  toSocket({ allowHalfOpen, highWaterMark }: SocketOptions): Socket {
    const { Socket } = builtin('node:net');
    const knowsClass = handleClasses[Number(this.isTcp)] !== undefined;
    const options = {
      handle: knowsClass ? this.toHandle() : undefined,
      // The public way. Node asks the kernel what the descriptor is, which takes four more system calls.
      fd: knowsClass ? undefined : this.#disown(),
      allowHalfOpen,
      pauseOnCreate: true,
      readable: true,
      writable: true,
      readableHighWaterMark: highWaterMark,
      writableHighWaterMark: highWaterMark,
    };
    const socket = new Socket(options);
    if (!knowsClass) learnHandleClass(nodeHandleOf(socket)!, this.isTcp);
    if (this.addresses !== undefined) replaceAddresses(socket, this.addresses);
    return socket;
  }

  /** Gives the descriptor to one of Node's handles, whose class must have been learnt. This object is then closed. */
  toHandle(): NodeHandle {
    const descriptor = this.#disown();
    const handle = new handleClasses[Number(this.isTcp)]!(CONNECTION);
    const errno = handle.open(descriptor);
    if (errno === 0) return handle;
    handle.close();
    builtin('node:fs').closeSync(descriptor);
    throw systemError(errno, 'open');
  }

  #disown(): number {
    const refusal = this.refusal('peeking');
    if (refusal !== undefined) throw refusal;
    const descriptor = this.surrender();
    native().disown(descriptor);
    return descriptor;
  }
}

/** Node exports no handle class, but a listener's is that of its connections too. */
export function learnHandleClass(handle: NodeHandle, isTcp: boolean): void {
  handleClasses[Number(isTcp)] = handle.constructor as HandleClass;
}

function native(): DescriptorBinding {
  return descriptorBinding()!;
}
