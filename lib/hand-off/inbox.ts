import type { Socket } from 'node:net';
import { channelBinding } from '../addon/channel.js';
import { builtin } from '../core/builtin.js';
import { allocate } from '../core/bytes.js';
import { unsupported } from '../core/errors.js';
import { shared } from '../core/shared.js';
import { replaceAddresses } from '../internals/addresses.js';
import { socketFrom } from '../internals/raw-handle.js';
import type { NodeHandle } from '../internals/socket.js';
import { ChannelReceiver, type Serve } from './channel-receiver.js';
import type { ReceiverLink } from './link.js';
import { type Carried, CHANNEL_VERSION, NO_DESCRIPTORS, NOT_RECEIVING, type ToReceiver } from './messages.js';
import { linkToParent } from './process-link.js';
import { linkToParentThread, threadRefusal, whyCannotCopy } from './thread-link.js';

export type Accept = (socket: Socket, detail: unknown) => void;

/** A socket that was offered and is not yet ours, with the receiver that agreed to take it. */
interface Held {
  handle: NodeHandle | null;
  detail: unknown;
  serve: Serve;
}

let inbox: Inbox | undefined;

/**
 * The receiving side of a process or thread. It listens for good, since a handle that arrived with nobody listening would
 * never be closed. Installed copies of the package share it, so `open` is part of the agreement in core/shared.ts.
 */
export class Inbox {
  readonly #isThread = !builtin('node:worker_threads').isMainThread;
  readonly #link: ReceiverLink;
  readonly #held = new Map<number, Held>();
  /** There is one for each copy of the package that sends. */
  readonly #channels = new Map<number, ChannelReceiver>();
  #serve: Serve | undefined;
  #letHeldClose: (() => void) | undefined;

  /** Throws if there is no sender to listen to. */
  static get(): Inbox {
    return (inbox ??= shared('inbox', () => new Inbox()));
  }

  private constructor() {
    if (!this.#isThread && process.send === undefined) {
      throw unsupported('This process has no IPC channel to receive sockets on');
    }
    this.#link = this.#isThread ? linkToParentThread() : linkToParent();
    this.#link.listen((message, handle) => this.#onMessage(message, handle));
  }

  /** Gives each socket to `accept` until the result is called or the sender disconnects. */
  open(accept: Accept, onDisconnect: () => void): () => void {
    if (this.#serve !== undefined)
      throw unsupported('This process already receives sockets; close that receiver first');
    // Even if this thread can take none, so that the sender learns why.
    this.#sayReady();
    const refusal = this.#isThread ? threadRefusal() : undefined;
    if (refusal !== undefined) throw refusal;
    const serve: Serve = (this.#serve = (handle, carried, detail) => accept(restore(handle, carried), detail));
    const close = (): void => {
      if (this.#serve !== serve) return;
      this.#serve = undefined;
      letClose();
    };
    const letClose = this.#link.keepOpen(() => {
      close();
      onDisconnect();
    });
    return close;
  }

  #sayReady(): void {
    const channelVersion = channelBinding() && CHANNEL_VERSION;
    this.#link.post({
      act: 'ready',
      channelVersion,
      probe: NaN,
      cannotCopy: this.#isThread ? whyCannotCopy() : undefined,
    });
  }

  #server(): Serve | undefined {
    return this.#link.isOpen() ? this.#serve : undefined;
  }

  #onMessage(message: ToReceiver, handle: NodeHandle | null | undefined): void {
    switch (message.act) {
      case 'hello':
        return this.#sayReady();
      case 'join':
        return this.#join(message.id, handle);
      case 'mark':
        return this.#channels.get(message.id)?.onMark(message.mark);
      case 'offer':
        return this.#consider(message.id, message.detail, handle);
      case 'take': {
        const held = this.#release(message.id);
        return held?.serve((held.handle ?? handle)!, decode(message.state), held.detail);
      }
      case 'drop':
        return void this.#release(message.id)?.handle?.close();
    }
  }

  #join(id: number, farEnd: NodeHandle | null | undefined): void {
    if (!farEnd) return this.#link.post({ act: 'refused', id, why: NO_DESCRIPTORS });
    const listener = { server: () => this.#server(), onClosed: () => void this.#channels.delete(id) };
    try {
      this.#channels.set(id, new ChannelReceiver(channelBinding()!, farEnd.fd, listener));
      this.#link.post({ act: 'joined', id });
    } catch (error) {
      this.#link.post({ act: 'refused', id, why: (error as Error).message });
    }
    farEnd.close();
  }

  #consider(id: number, detail: unknown, handle: NodeHandle | null | undefined): void {
    if (handle === undefined) return this.#link.post({ act: 'refused', id, why: NO_DESCRIPTORS });
    const serve = this.#server();
    if (serve === undefined) {
      handle?.close();
      return this.#link.post({ act: 'refused', id, why: NOT_RECEIVING });
    }
    this.#held.set(id, { handle, detail, serve });
    this.#letHeldClose ??= this.#link.keepOpen(() => {
      for (const heldId of this.#held.keys()) this.#release(heldId)?.handle?.close();
    });
    this.#link.post({ act: 'holding', id });
  }

  #release(id: number): Held | undefined {
    const held = this.#held.get(id);
    if (this.#held.delete(id) && this.#held.size === 0) {
      this.#letHeldClose?.();
      this.#letHeldClose = undefined;
    }
    return held;
  }
}

function decode(state: Carried<string>): Carried {
  const buffered = state.buffered === '' ? undefined : allocate(Buffer.byteLength(state.buffered, 'base64'));
  buffered?.write(state.buffered, 'base64');
  return { ...state, buffered };
}

function restore(handle: NodeHandle, { allowHalfOpen, addresses, buffered, writableEnded }: Carried): Socket {
  const socket = socketFrom(handle, allowHalfOpen);
  if (addresses !== undefined) replaceAddresses(socket, addresses);
  if (buffered !== undefined) socket.unshift(buffered);
  if (writableEnded) socket.end();
  return socket;
}
