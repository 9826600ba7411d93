// All that the router needs of a client. It has no promise and no `net.Socket` in its way, so that a connection whose
// bytes are already queued is routed within one call.
import type { Socket } from 'node:net';
import type { Peer } from '../deliver/peer-address.js';
import type { HandOffTarget } from '../hand-off/index.js';
import type { Addresses } from '../internals/addresses.js';
import type { Sniffed } from '../sniff/index.js';
import type { Upstream } from './upstream.js';

/** What the TLS handshake settled, for a connection that reached the mux already decrypted. */
export interface Negotiated {
  /** The server name that the client asked for. */
  servername: string | undefined;
  /** The one protocol that the server selected. */
  alpn: string | undefined;
}

/** Hears of a connection's bytes. It never throws. */
export interface Inspector {
  /**
   * Is shown the bytes so far, from the first, in a view that is valid during the call. `ended` says that they are all
   * that the client will send. Gives the total length to wait for, which is within the limit, or 0 if it has seen
   * enough, as it always has at the end. It does not touch the connection.
   */
  inspect(bytes: Buffer, ended: boolean): number;
  /** Follows an `inspect` that gave 0, at once or later. The connection is free to be used again. */
  onInspected(): void;
  /** The TLS handshake has finished, and `negotiated` is known. The watch goes on. */
  onNegotiated(): void;
  /** The client failed, or someone else closed the connection. */
  onFailure(error: unknown): void;
}

/** Hears how an attempt on a target went, during the call that began it or later. It never throws. */
export interface Outcome {
  /** The target does not have the connection. Unless `failure` is now set, the client is untouched. */
  onRefused(error: unknown): void;
  /** The upstream has answered and the relay has begun. */
  onConnected(): void;
  /** Follows `onConnected`. Both sockets are closed. The counts leave out both PROXY headers. */
  onRelayEnd(error: unknown, bytesFromClient: number, bytesToClient: number): void;
  /** The child or thread has the connection, which is closed here. */
  onSent(): void;
}

/** The options of `net.createServer` that a connection needs after it was accepted. */
export interface SocketSettings {
  readonly allowHalfOpen: boolean;
  readonly noDelay: boolean;
  readonly keepAlive: boolean;
  /** In milliseconds. */
  readonly keepAliveInitialDelay: number;
}

/**
 * A client that nothing has read from. It does one thing at a time: `watch`, `relay` or `send`. Its addresses are as a
 * `net.Socket`'s: asked of the kernel on first use, and remembered from then on.
 */
export interface Connection extends Peer {
  /** Undefined unless the bytes come out of TLS. */
  readonly negotiated: Negotiated | 'in handshake' | undefined;
  /** Why the connection can no longer be used, if that is already known. It makes no system call. */
  readonly failure: Error | undefined;

  /** From now on these are its addresses, also in its `net.Socket` and in a child. */
  replaceAddresses(addresses: Addresses): void;

  /**
   * Up to `size` of the bytes that are there now, which may be none. The view is valid until the next call on any
   * connection, and a user's matcher may run meanwhile. Throws the client's error.
   */
  peek(size: number): Buffer;

  /** Calls `inspect`, with at most `limit` bytes, whenever as many as it needs are there or the client has ended. */
  watch(need: number, limit: number, inspector: Inspector): void;

  /** Consumes bytes that `peek` or `watch` has shown. Throws the client's error. */
  discard(count: number): void;

  /** Connects to the upstream, writes `header` if there is one, and relays. The router keeps the time to connect. */
  relay(upstream: Upstream, header: Buffer | undefined, outcome: Outcome): void;

  /** Moves the connection to a child or thread. */
  send(target: HandOffTarget, sniffed: Sniffed, timeout: number, outcome: Outcome): void;

  /** Gives up a `watch`, or a `relay` that has not connected, with no further callback. Otherwise it does nothing. */
  stop(): void;

  /**
   * Gives the connection to Node, as a paused socket that the mux has accepted and counts. It is the last call. If the
   * connection is closed, so is the socket, which then serves only to report the failure.
   */
  toSocket(): Socket;

  /** Closes the client in any state. A relay then reports its end, and a `send` its outcome. */
  close(): void;
}
