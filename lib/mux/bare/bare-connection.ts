import type { AddressInfo, Socket } from 'node:net';
import { binding } from '../../addon/binding.js';
import { descriptorBinding } from '../../addon/descriptors.js';
import { builtin } from '../../core/builtin.js';
import { closed, systemError } from '../../core/errors.js';
import type { HandOffTarget } from '../../hand-off/index.js';
import { sendBare, type BareSend } from '../../hand-off/send-bare.js';
import { rememberAddress, type Addresses } from '../../internals/addresses.js';
import type { BareSocket } from '../../internals/bare-socket.js';
import { SocketHandle } from '../../internals/handle.js';
import type { BareOrigin } from '../../internals/listener.js';
import { scratch } from '../../peek/window.js';
import { relayBare, type BareRelay, type BareRelayListener } from '../../relay/bare-relay.js';
import type { Sniffed } from '../../sniff/index.js';
import type { Connection, Inspector, Outcome, SocketSettings } from '../connection.js';
import { SocketConnection } from '../socket-connection.js';
import type { Upstream } from '../upstream.js';
import { BareWatch, peekBare, type BareWatchOwner } from './bare-watch.js';

const NOTHING = Buffer.alloc(0);

/**
 * A connection that is only a descriptor, on Linux with the addon. It becomes a `net.Socket` when someone is to be given
 * one. It does so too when something unusual happens before it is routed, and a `SocketConnection` then answers for it.
 */
export class BareConnection implements Connection, BareWatchOwner, BareRelayListener {
  readonly negotiated = undefined;
  readonly #bare: BareSocket;
  readonly #origin: BareOrigin;
  readonly #settings: SocketSettings;
  /** Who has the descriptor. The server counts it until it is closed, and a `net.Socket` takes that place over. */
  #state: 'bare' | 'must be reset' | 'closed' | SocketConnection = 'bare';
  #noDelay: boolean | undefined;
  /** The client's error, which the kernel gives only once. */
  #error: Error | undefined;
  #remote: AddressInfo | undefined;
  #local: AddressInfo | undefined;

  // The one thing that it is doing.
  #watch: BareWatch | undefined;
  #send: BareSend | undefined;
  #relay: BareRelay | undefined;
  #outcome: Outcome | undefined;

  constructor(bare: BareSocket, origin: BareOrigin, settings: SocketSettings) {
    this.#bare = bare;
    this.#origin = origin;
    this.#settings = settings;
    this.#noDelay = origin.noDelay;
    if (settings.keepAlive && bare.isTcp) {
      descriptorBinding()!.setKeepAlive(bare.descriptor, Math.floor(settings.keepAliveInitialDelay / 1000));
    }
  }

  get #onSocket(): SocketConnection | undefined {
    return typeof this.#state === 'string' ? undefined : this.#state;
  }

  get remoteAddress(): string | undefined {
    return this.#onSocket ? this.#onSocket.remoteAddress : this.#remoteEnd()?.address;
  }

  get remotePort(): number | undefined {
    return this.#onSocket ? this.#onSocket.remotePort : this.#remoteEnd()?.port;
  }

  get localAddress(): string | undefined {
    return this.#onSocket ? this.#onSocket.localAddress : this.#localEnd()?.address;
  }

  get localPort(): number | undefined {
    return this.#onSocket ? this.#onSocket.localPort : this.#localEnd()?.port;
  }

  get failure(): Error | undefined {
    if (this.#onSocket) return this.#onSocket.failure;
    return this.#error ?? (this.#state === 'closed' ? closed('The connection was closed') : undefined);
  }

  replaceAddresses(addresses: Addresses): void {
    if (this.#onSocket) return this.#onSocket.replaceAddresses(addresses);
    this.#bare.addresses = addresses;
    ({ remote: this.#remote, local: this.#local } = addresses);
  }

  peek(size: number): Buffer {
    if (this.#onSocket) return this.#onSocket.peek(size);
    try {
      return peekBare(this.#bare, size) ?? NOTHING;
    } catch (error) {
      throw (this.#error = error as Error);
    }
  }

  watch(need: number, limit: number, inspector: Inspector): void {
    if (this.#onSocket) return this.#onSocket.watch(need, limit, inspector);
    (this.#watch = new BareWatch(this.#bare, need, limit, inspector, this)).start();
  }

  onWatchFailed(error: unknown, inspector: Inspector): void {
    this.#error = error as Error;
    inspector.onFailure(error);
  }

  onWatchStuck(need: number, limit: number, inspector: Inspector): void {
    this.#becomeSocket().watch(need, limit, inspector);
  }

  discard(count: number): void {
    if (this.#onSocket) return this.#onSocket.discard(count);
    for (let left = count; left > 0;) {
      const result = binding()!.receive(this.#bare.descriptor, scratch(), left);
      if (result <= 0) throw (this.#error = result < 0 ? systemError(result, 'read') : closed('The client is gone'));
      left -= result;
    }
  }

  relay(upstream: Upstream, header: Buffer | undefined, outcome: Outcome): void {
    if (this.#onSocket) return this.#onSocket.relay(upstream, header, outcome);
    const { keepAlive, keepAliveInitialDelay } = this.#settings;
    // Each end has already chosen how to group its writes; a second delay here only adds latency.
    this.#setNoDelay(true);
    this.#outcome = outcome;
    this.#watch = undefined;
    const keepAliveDelay = keepAlive ? keepAliveInitialDelay : undefined;
    const options = { header, connectTimeout: Infinity, idleTimeout: upstream.idleTimeout, keepAliveDelay };
    this.#relay = relayBare(this.#bare, upstream, options, this);
  }

  onUnreachable(error: Error): void {
    this.#relay = undefined;
    this.#origin.run(() => this.#outcome!.onRefused(error));
  }

  onConnected(): void {
    this.#origin.run(() => this.#outcome!.onConnected());
  }

  onEnded(error: Error | undefined, toUpstream: number, toClient: number): void {
    this.#relay = undefined;
    if (this.#bare.state === 'closed') this.#onClosed();
    else this.#state = 'must be reset';
    this.#origin.run(() => this.#outcome!.onRelayEnd(error, toUpstream, toClient));
    if (this.#state === 'must be reset') this.close();
  }

  send(target: HandOffTarget, sniffed: Sniffed, timeout: number, outcome: Outcome): void {
    if (this.#onSocket) return this.#onSocket.send(target, sniffed, timeout, outcome);
    this.#setNoDelay(this.#settings.noDelay);
    const onSettled = (error: unknown): void => this.#origin.run(() => this.#onSendSettled(error, outcome));
    this.#send = sendBare(target, this.#bare, sniffed, timeout, onSettled, this.#settings.allowHalfOpen);
  }

  #onSendSettled(error: unknown, outcome: Outcome): void {
    this.#send = undefined;
    if (this.#bare.state === 'closed') this.#onClosed();
    // A stuck child may have a copy of the descriptor, and a socket's owner knows how to close in spite of one.
    else this.#becomeSocket((owner) => owner.addCopy());
    if (error === undefined) outcome.onSent();
    else outcome.onRefused(error);
  }

  stop(): void {
    if (this.#onSocket) return this.#onSocket.stop();
    this.#watch?.stop();
    this.#watch = undefined;
    if (this.#relay?.cancel()) this.#relay = undefined;
  }

  toSocket(): Socket {
    this.stop();
    if (this.#onSocket) return this.#onSocket.toSocket();
    if (this.#state !== 'closed') return this.#makeSocket();
    const socket = new (builtin('node:net').Socket)().destroy();
    if (this.#remote !== undefined) rememberAddress(socket, this.#remote);
    return socket;
  }

  close(): void {
    this.stop();
    // Each of these calls back at once, and leaves this connection closed or on a socket.
    this.#relay?.abort(closed('The connection was closed'));
    this.#send?.cancel(closed('The connection was closed'));
    if (this.#onSocket) return this.#onSocket.close();
    this.#bare.close(this.#state === 'must be reset');
    this.#onClosed();
  }

  #remoteEnd(): AddressInfo | undefined {
    return (this.#remote ??= this.#bare.realAddress('remote'));
  }

  #localEnd(): AddressInfo | undefined {
    return (this.#local ??= this.#bare.realAddress('local'));
  }

  #setNoDelay(noDelay: boolean): void {
    if (noDelay !== this.#noDelay && this.#bare.isTcp) descriptorBinding()!.setNoDelay(this.#bare.descriptor, noDelay);
    this.#noDelay = noDelay;
  }

  #onClosed(): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    this.#origin.uncount();
  }

  #becomeSocket(prepare?: (owner: SocketHandle) => void): SocketConnection {
    const socket = this.#makeSocket();
    prepare?.(SocketHandle.of(socket)!);
    return (this.#state = new SocketConnection(socket, this.#settings));
  }

  /** The socket is as Node would have accepted it, and as a peek would have left it. */
  #makeSocket(): Socket {
    const { allowHalfOpen, noDelay, keepAlive, keepAliveInitialDelay } = this.#settings;
    const mustBeReset = this.#state === 'must be reset' && this.#bare.isTcp;
    // A socket remembers which options it has set, and takes the rest to be off.
    if (!noDelay) this.#setNoDelay(false);
    const socket = this.#bare.toSocket(allowHalfOpen);
    this.#state = 'closed';
    this.#origin.countAs(socket);
    if (noDelay) socket.setNoDelay(true);
    if (keepAlive) socket.setKeepAlive(true, keepAliveInitialDelay);
    if (this.#remote !== undefined) rememberAddress(socket, this.#remote);
    const owner = SocketHandle.of(socket)!;
    owner.wasPeeked = owner.locate();
    owner.resetsOnClose = mustBeReset;
    return socket;
  }
}
