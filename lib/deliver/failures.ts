import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import { ignore } from '../core/callbacks.js';
import { warnOf } from '../core/errors.js';
import { shared } from '../core/shared.js';
import { nextTick, now } from '../core/timers.js';
import { isError } from '../core/validate.js';

/** Why a connection was closed. */
export type ConnectionErrorReason =
  /** A trusted proxy sent no valid PROXY header. */
  | 'proxy-header'
  /** The client timed out, reset, or passed `limit` before its route was known, or a matcher threw. */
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
  /** A handler, a `choose` or a server's `'connection'` listener threw or rejected. */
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

/** The least time between two warnings from one mux or receiver, in milliseconds. */
const WARNING_INTERVAL = 10_000;

/** Confines each failure to its connection, and counts and reports it. */
export class Failures {
  readonly counts: Record<ConnectionErrorReason, number> = {
    'proxy-header': 0,
    sniff: 0,
    'no-route': 0,
    evicted: 0,
    shutdown: 0,
    upstream: 0,
    relay: 0,
    child: 0,
    handler: 0,
    socket: 0,
  };
  readonly #emitter: EventEmitter;
  readonly #reported = new WeakSet<Socket>();
  readonly #onError: (this: Socket, error: Error) => void;
  #nextWarning = 0;
  #unwarned = 0;

  constructor(emitter: EventEmitter) {
    this.#emitter = emitter;
    const close = this.close.bind(this);
    // The listeners of every `Failures`. A socket behind two muxes has two, and the inner one reports.
    const watchers = shared('errorWatchers', () => new WeakSet<object>());
    this.#onError = function onError(error) {
      const listeners = this.listeners('error');
      if (listeners.at(-1) === onError && listeners.every((one) => watchers.has(one))) close(this, 'socket', error);
    };
    watchers.add(this.#onError);
  }

  get isHeard(): boolean {
    return this.#emitter.listenerCount('connectionError') > 0;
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
    this.note(reason, thrown);
    // On a tick of its own, so that a listener that throws cannot be taken for a failure of the connection.
    nextTick(() => this.#emitter.emit('connectionError', asError(thrown), socket, reason));
  }

  /** The part of `close` that needs no socket. */
  note(reason: ConnectionErrorReason, thrown: unknown): void {
    this.counts[reason]++;
    if (reason === 'handler') this.warnIfUnheard(thrown);
  }

  /** For what the application's own code threw. Clients can make that happen at will, so the warnings are spaced out. */
  warnIfUnheard(thrown: unknown): void {
    if (this.isHeard) return;
    if (now() < this.#nextWarning) return void this.#unwarned++;
    const cause = asError(thrown);
    const others = this.#unwarned === 0 ? '' : ` (and ${this.#unwarned} more since the last warning)`;
    const message = `A connection was closed by an exception: ${cause.message}${others}`;
    const detail = `${cause.stack}\nListen for 'connectionError' to be told of each.`;
    this.#nextWarning = now() + WARNING_INTERVAL;
    this.#unwarned = 0;
    const fields = { name: 'SockpeekWarning', code: 'SOCKPEEK_HANDLER_FAILED', detail };
    warnOf(Object.assign(new Error(message, { cause }), fields));
  }
}

function asError(thrown: unknown): Error {
  return isError(thrown) ? thrown : new Error('A value that is no Error was thrown', { cause: thrown });
}
