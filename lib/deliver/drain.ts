import type { ServerResponse } from 'node:http';
import type { Http2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { builtin } from '../core/builtin.js';
import { setImmediate, setInterval, type Timer } from '../core/timers.js';
import { lowestKernelHandleOf } from '../internals/handle.js';
import {
  type HttpConnections,
  lastResponseOf,
  overruleKeepAlive,
  responseOf,
  socketOfSession,
} from '../internals/http-server.js';

/** Milliseconds that a client which connected just before a `close()` has to send its first bytes. */
export const FIRST_BYTES_GRACE = 250;

/** The connections of a server that speaks HTTP. */
export interface HttpTarget {
  readonly http1: HttpConnections | undefined;
  readonly sessions: ReadonlySet<Http2Session>;
}

/** Some of the connections of some HTTP servers. */
export interface Scope {
  servers(): Iterable<HttpTarget>;
  /** `socket` is the one that carries HTTP, and so may be a `TLSSocket`. */
  owns(socket: Socket): boolean;
  /** The sockets that were given to HTTP servers, of which some may not have begun a TLS handshake. */
  givenSockets?(): Socket[];
}

/**
 * Where in a socket's `bytesRead` its server's bytes begin, if not at 0. That is later if a PROXY header was read, and
 * earlier if another process read the opening and sent it along.
 */
const starts = new WeakMap<Socket, number>();

/** Call this as a socket is given to an HTTP server. */
export function noteStart(socket: Socket): void {
  const start = socket.bytesRead - socket.readableLength;
  if (start !== 0) starts.set(socket, start);
}

/** A stream that is no socket counts no bytes, and must not be cut off for that. */
function hasSpoken(socket: Socket): boolean {
  return socket.bytesRead === undefined || socket.bytesRead > (starts.get(socket) ?? 0);
}

/** A request that is still in the kernel has begun, though the server does not know of it yet. */
function hasUnreadBytes(socket: Socket): boolean {
  const handle = lowestKernelHandleOf(socket);
  return socket.readableLength > 0 || (handle !== undefined && handle.addon.queued(handle.descriptor) > 0);
}

/** Closes the HTTP/1 connections that are between requests. */
export function closeIdle(scope: Scope): void {
  for (const { http1 } of scope.servers()) {
    for (const socket of http1?.idle() ?? []) {
      // Node would also close one whose response has ended but is still being written.
      const isIdle = hasSpoken(socket) && responseOf(socket) === undefined;
      if (isIdle && scope.owns(socket) && !hasUnreadBytes(socket)) socket.destroy();
    }
  }
}

const REQUESTS = 'http.server.request.start';

/**
 * Ends HTTP connections, each as soon as that fails no request, until it is stopped. A server's own `close()` ends only
 * those that are idle at that moment, so a client that keeps its connection busy can delay it for ever.
 */
export class Drain {
  readonly #scope: Scope;
  readonly #timer: Timer;
  /** The responses that were told to close their connection. */
  readonly #closing = new WeakMap<Socket, ServerResponse>();
  /** The connections on which an earlier sweep found that the client had asked nothing. */
  readonly #unused = new WeakSet<Socket | Http2Session>();
  #isStopped = false;
  readonly #onRequest = (message: unknown): void => {
    const { socket, response } = message as { socket: Socket; response: ServerResponse };
    if (this.#scope.owns(socket)) this.#closeAfter(socket, response);
  };

  constructor(scope: Scope) {
    this.#scope = scope;
    builtin('node:diagnostics_channel').subscribe(REQUESTS, this.#onRequest);
    // For a response whose head had gone out, a session that was still in its handshake, and a client that never speaks.
    // It lets I/O be polled first: without the addon, nothing else shows a request that is in the kernel.
    const sweep = (): unknown => this.#isStopped || this.#sweep();
    this.#timer = setInterval(() => setImmediate(sweep), FIRST_BYTES_GRACE).unref();
    for (const socket of this.#http1Sockets()) this.#closeAfter(socket, lastResponseOf(socket));
    this.#sweep();
  }

  stop(): void {
    this.#isStopped = true;
    this.#timer.close();
    builtin('node:diagnostics_channel').unsubscribe(REQUESTS, this.#onRequest);
  }

  #http1Sockets(): Socket[] {
    const sockets = [...this.#scope.servers()].flatMap(({ http1 }) => http1?.all() ?? []);
    return sockets.filter((socket) => this.#scope.owns(socket));
  }

  #sweep(): void {
    closeIdle(this.#scope);
    for (const socket of new Set([...this.#http1Sockets(), ...(this.#scope.givenSockets?.() ?? [])])) {
      if (!hasSpoken(socket) && !hasUnreadBytes(socket) && this.#hasHadGrace(socket)) socket.destroy();
    }
    for (const { sessions } of this.#scope.servers()) {
      for (const session of sessions) {
        const socket = socketOfSession(session);
        if (socket === undefined || !this.#scope.owns(socket)) continue;
        // This sends GOAWAY, which lets the open streams finish but refuses a first one that is on its way.
        if (session.state.lastProcStreamID !== 0 || this.#hasHadGrace(session)) session.close();
      }
    }
  }

  /** For a connection that has no request yet. */
  #hasHadGrace(connection: Socket | Http2Session): boolean {
    const wasUnused = this.#unused.has(connection);
    this.#unused.add(connection);
    return wasUnused;
  }

  /** With "Connection: close" the client knows not to send another request, which a bare close could cross. */
  #closeAfter(socket: Socket, response: ServerResponse | undefined): void {
    if (response === undefined || response.headersSent || !response.shouldKeepAlive) return;
    // Of pipelined requests, only the last may close the connection.
    const earlier = this.#closing.get(socket);
    if (earlier?.headersSent === false) earlier.shouldKeepAlive = true;
    this.#closing.set(socket, response);
    response.shouldKeepAlive = false;
    overruleKeepAlive(response, () => this.#closing.get(socket) === response);
  }
}
