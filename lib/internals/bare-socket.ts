import type { AddressInfo, Socket } from 'node:net';
import { descriptorBinding, type DescriptorBinding } from '../addon/descriptors.js';
import { replaceAddresses, type Addresses } from './addresses.js';
import { SocketHandle } from './handle.js';
import { handleOnOwned, socketFrom } from './raw-handle.js';
import { SocketOwner } from './socket-state.js';
import type { NodeHandle } from './socket.js';

let addressText: Buffer | undefined;

/**
 * The owner of a connected socket that has no `net.Socket`, on Linux. The addon closes the descriptor if its thread ends
 * first. Nothing reads an idle one, and it does not keep the process alive.
 */
export class BareSocket extends SocketOwner {
  readonly isTcp: boolean;
  /** What the socket reports in place of its real addresses. They go with it to a `net.Socket` or a child. */
  addresses: Addresses | undefined = undefined;
  #copies = 0;
  #removeSocketsCopy: (() => void) | undefined;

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

  /**
   * Says that another process has a copy of the descriptor, until the result is called. The owner of a socket from
   * `toSocket` takes that over, and knows how to close in spite of it.
   */
  addCopy(): () => void {
    this.#copies++;
    return () => void (--this.#copies === 0 && this.#removeSocketsCopy?.());
  }

  /** Moves to closed, and gives the open descriptor to the caller, who must close it. Gives -1 if it was closed. */
  surrender(): number {
    if (this.state === 'closed') return -1;
    const { descriptor } = this;
    this.enterClosed();
    return descriptor;
  }

  /** Gives the descriptor to Node, as a socket that `pauseOnConnect` would have made. This object is then closed. */
  toSocket(allowHalfOpen: boolean): Socket {
    const socket = socketFrom(this.toHandle(), allowHalfOpen);
    if (this.addresses !== undefined) replaceAddresses(socket, this.addresses);
    if (this.#copies > 0) this.#removeSocketsCopy = SocketHandle.of(socket)!.addCopy();
    return socket;
  }

  /** Gives the descriptor to one of Node's handles. This object is then closed. */
  toHandle(): NodeHandle {
    const refusal = this.refusal('peeking');
    if (refusal !== undefined) throw refusal;
    const descriptor = this.surrender();
    try {
      return handleOnOwned(descriptor, this.isTcp);
    } catch (error) {
      native().closeDescriptor(descriptor, true);
      throw error;
    }
  }
}

function native(): DescriptorBinding {
  return descriptorBinding()!;
}
