import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { builtin } from '../core/builtin.js';
import { ignore } from '../core/callbacks.js';
import { closed } from '../core/errors.js';
import { nextTick } from '../core/timers.js';
import { type HandOffTarget, sendSocket } from '../hand-off/index.js';
import { type Addresses, replaceAddresses } from '../internals/addresses.js';
import { kernelHandleOf } from '../internals/handle.js';
import { repeatEnd } from '../internals/servers.js';
import { checkSource, failureOf } from '../internals/source.js';
import { lookAhead } from '../peek/look-ahead.js';
import { copyUnread, dropUnread } from '../peek/window.js';
import { relay } from '../relay/index.js';
import type { Sniffed } from '../sniff/index.js';
import type { Connection, Inspector, Negotiated, Outcome, SocketSettings } from './connection.js';
import type { Upstream } from './upstream.js';

const ENOUGH = {};

/** Not the peek family's scratch memory, which a user's matcher could overwrite. */
let smallPeeks: Buffer | undefined;
const SMALL_PEEK = 4096;

/** Controllers that never fired. On Node 20 a new one adds about a tenth to the cost of a connection. */
const spareControllers: AbortController[] = [];
const MAX_SPARE_CONTROLLERS = 256;

/** A connection that has a `net.Socket`. It works on every system, with no addon, and over TLS. */
export class SocketConnection implements Connection {
  readonly #socket: Socket;
  readonly #settings: SocketSettings;
  /** Ends the `watch` or the attempt to connect that is under way. */
  #stop: (() => void) | undefined;

  constructor(socket: Socket, settings: SocketSettings) {
    this.#socket = socket;
    this.#settings = settings;
    // Until the socket is given away, its errors are reported through the callbacks.
    socket.on('error', ignore);
    if (socket.readableFlowing) socket.pause();
  }

  get remoteAddress(): string | undefined {
    return this.#socket.remoteAddress;
  }

  get remotePort(): number | undefined {
    return this.#socket.remotePort;
  }

  get localAddress(): string | undefined {
    return this.#socket.localAddress;
  }

  get localPort(): number | undefined {
    return this.#socket.localPort;
  }

  get negotiated(): Negotiated | 'in handshake' | undefined {
    if (!('encrypted' in this.#socket)) return undefined;
    const { servername, alpnProtocol } = this.#socket as TLSSocket;
    if (alpnProtocol === null) return 'in handshake';
    return { servername: servername || undefined, alpn: alpnProtocol || undefined };
  }

  get failure(): Error | undefined {
    return failureOf(this.#socket);
  }

  replaceAddresses(addresses: Addresses): void {
    replaceAddresses(this.#socket, addresses);
  }

  peek(size: number): Buffer {
    const socket = this.#socket;
    const buffered = checkSource(socket, 'socket').length;
    let handle = kernelHandleOf(socket);
    if (handle !== undefined) handle.wasPeeked = true;
    // With nothing queued a peek would take the socket's error, ahead of the buffered bytes.
    if (buffered > 0 && handle !== undefined && handle.addon.queued(handle.descriptor) <= 0) handle = undefined;
    const memory = size <= SMALL_PEEK ? (smallPeeks ??= Buffer.alloc(SMALL_PEEK)) : Buffer.allocUnsafeSlow(size);
    return memory.subarray(0, copyUnread(socket, handle, memory, size));
  }

  watch(need: number, limit: number, inspector: Inspector): void {
    const controller = spareControllers.pop() ?? new AbortController();
    const stop = (this.#stop = () => controller.abort(ENOUGH));
    if (this.negotiated === 'in handshake') {
      // A tick later, so that the program's own listeners can refuse the client first.
      this.#socket.once('secure', () => nextTick(() => this.#stop === stop && inspector.onNegotiated()));
    }
    const inspect = (bytes: Buffer, ended: boolean): object | number => {
      if (bytes.length >= need || ended) need = inspector.inspect(bytes, ended);
      return need || ENOUGH;
    };
    lookAhead(this.#socket, limit, inspect, { signal: controller.signal }).then(
      () => this.#finish(controller) && inspector.onInspected(),
      (error: unknown) => this.#finish(controller) && inspector.onFailure(error),
    );
  }

  discard(count: number): void {
    dropUnread(this.#socket, kernelHandleOf(this.#socket), count);
  }

  relay(target: Upstream, header: Buffer | undefined, outcome: Outcome): void {
    const client = this.#socket;
    const { keepAlive, keepAliveInitialDelay } = this.#settings;
    const address = 'path' in target ? { path: target.path } : { host: target.host, port: target.port };
    let upstream: Socket;
    try {
      // Each end has already chosen how to group its writes; a second delay here only adds latency.
      const options = { allowHalfOpen: true, noDelay: true, keepAlive, keepAliveInitialDelay };
      upstream = builtin('node:net').connect({ ...address, ...options });
    } catch (error) {
      return outcome.onRefused(error);
    }
    const { allowHalfOpen } = client;
    client.allowHalfOpen = true;

    const stopListening = (): void => {
      this.#stop = undefined;
      upstream.off('connect', onConnect).off('error', onError);
      client.off('close', onClientClose);
    };
    const onConnect = (): void => {
      stopListening();
      outcome.onConnected();
      this.#join(upstream, header, target.idleTimeout, outcome);
    };
    const onError = (error: Error): void => {
      this.stop();
      outcome.onRefused(error);
    };
    const onClientClose = (): void =>
      onError(client.errored ?? closed('The client closed before the upstream answered'));
    this.#stop = () => {
      stopListening();
      upstream.destroy();
      client.allowHalfOpen = allowHalfOpen;
    };
    // Paused before it connects, so that a banner stays in the kernel.
    upstream.pause().on('error', ignore).on('error', onError).on('connect', onConnect);
    client.on('close', onClientClose);
  }

  send(target: HandOffTarget, sniffed: Sniffed, timeout: number, outcome: Outcome): void {
    sendSocket(target, this.#socket, sniffed, { timeout }).then(
      () => outcome.onSent(),
      (error: unknown) => outcome.onRefused(error),
    );
  }

  stop(): void {
    const stop = this.#stop;
    this.#stop = undefined;
    stop?.();
  }

  toSocket(): Socket {
    // A TLS socket reads by itself, so it can have ended while the mux waited for a `choose` or an upstream.
    if (this.#socket.readableEnded) repeatEnd(this.#socket);
    return this.#socket.off('error', ignore);
  }

  close(): void {
    this.stop();
    this.#socket.destroy();
  }

  /** Gives false for a `watch` that was stopped. */
  #finish(controller: AbortController): boolean {
    if (controller.signal.aborted) return false;
    if (spareControllers.length < MAX_SPARE_CONTROLLERS) spareControllers.push(controller);
    this.#stop = undefined;
    return true;
  }

  /** Apart from `relay`, so that the closures of the connect do not live as long as the connection. */
  #join(upstream: Socket, header: Buffer | undefined, idleTimeout: number | undefined, outcome: Outcome): void {
    const client = this.#socket;
    const { keepAlive, keepAliveInitialDelay } = this.#settings;
    // A stream that came by `mux.emit('connection')` may have neither method.
    client.setNoDelay?.(true);
    if (keepAlive) client.setKeepAlive?.(true, keepAliveInitialDelay);
    if (header !== undefined) upstream.write(header);
    const headerLength = header?.length ?? 0;
    relay(client, upstream, { idleTimeout }).then(
      ({ aToB, bToA }) => outcome.onRelayEnd(undefined, aToB, bToA),
      (error: unknown) => {
        upstream.destroy();
        outcome.onRelayEnd(error, Math.max(upstream.bytesWritten - headerLength, 0), client.bytesWritten);
      },
    );
  }
}
