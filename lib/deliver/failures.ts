import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import { nextTick } from '../core/timers.js';

/** Why a connection was closed. */
export type ConnectionErrorReason =
  /** A trusted proxy sent no valid PROXY header. */
  | 'proxy-header'
  /** The client timed out, reset, or passed `limit` before its protocol was known, or a matcher threw. */
  | 'sniff'
  /** No route fits. */
  | 'no-route'
  /** It was the oldest undecided connection when there were more than `maxUndecided`. */
  | 'evicted'
  /** It was undecided when the mux was closed. */
  | 'shutdown'
  /** The upstream could not be reached. */
  | 'upstream'
  /** Either side failed or idled out during a relay. */
  | 'relay'
  /** The socket could not be sent to the child. */
  | 'child'
  /** A handler or a server's `'connection'` listener threw or rejected. */
  | 'handler'
  /** The socket had an error after it was given away, and its new owner has no `'error'` listener. */
  | 'socket';

/** `socket` is already closed or closing. */
export type ConnectionErrorListener = (
  error: NodeJS.ErrnoException,
  socket: Socket,
  reason: ConnectionErrorReason,
) => void;

/** `'connectionError'` is emitted at most once for a connection. Unlike `'error'`, it needs no listener. */
export interface ConnectionErrorEvents {
  on(event: 'connectionError', listener: ConnectionErrorListener): this;
  once(event: 'connectionError', listener: ConnectionErrorListener): this;
}

/** The listeners of every `Failures`. A socket behind two muxes has two, and the inner one reports. */
const watchers = new WeakSet<object>();

/** Confines each failure to its connection, and reports it. */
export class Failures {
  readonly #emitter: EventEmitter;
  readonly #reported = new WeakSet<Socket>();
  readonly #onError: (this: Socket, error: Error) => void;

  constructor(emitter: EventEmitter) {
    this.#emitter = emitter;
    const close = this.close.bind(this);
    this.#onError = function onError(error) {
      const listeners = this.listeners('error');
      if (listeners.at(-1) === onError && listeners.every((one) => watchers.has(one))) close(this, 'socket', error);
    };
    watchers.add(this.#onError);
  }

  /** From now on, an error on the socket that nobody else listens for is reported and not thrown. */
  watch(socket: Socket): void {
    socket.on('error', this.#onError);
  }

  close(socket: Socket, reason: ConnectionErrorReason, thrown: unknown): void {
    if (this.#reported.has(socket)) return;
    this.#reported.add(socket);
    // Node remembers the peer's address only if it is asked while the socket is open.
    void socket.remoteAddress;
    socket.on('error', ignore).destroy();
    const error =
      thrown instanceof Error ? thrown : new Error('A value that is no Error was thrown', { cause: thrown });
    // On a tick of its own, so that a listener that throws cannot be taken for a failure of the connection.
    nextTick(() => this.#emitter.emit('connectionError', error, socket, reason));
  }
}

export function ignore(): void {}
