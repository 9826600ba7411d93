// What an HTTP server knows of its connections, where Node has no public way to ask about some of them and not others.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2Session } from 'node:http2';
import type { Server, Socket } from 'node:net';
import { builtin } from '../core/builtin.js';
import type { Timer } from '../core/timers.js';

interface Parser {
  socket: Socket | null;
  /** The latest request. */
  incoming: IncomingMessage | null;
}

interface ParserList {
  all(): Parser[];
  idle(): Parser[];
}

type HttpSocket = Socket & {
  parser?: Parser | null;
  _httpMessage?: ServerResponse | null;
  _parent?: Socket | null;
  _handle?: { _parentWrap?: { stream?: Socket } | null } | null;
};

const KEEP_ALIVE = /\r\nconnection: *keep-alive(?=\r\n)/i;

let nodesListeners: unknown[] | undefined;

/** The HTTP/1 connections of an HTTP or HTTPS server, or of an HTTP/2 server with `allowHTTP1`. */
export class HttpConnections {
  readonly #server: Server;
  /** Node's own `'listening'` listener. Only that one may be called: the application's would expect an address. */
  readonly #setUp: (this: Server) => void;
  #timerKey: symbol | undefined;

  private constructor(server: Server, setUp: (this: Server) => void) {
    this.#server = server;
    this.#setUp = setUp;
  }

  static of(server: Server): HttpConnections | undefined {
    if (!('headersTimeout' in server)) return undefined;
    const known = (nodesListeners ??= builtin('node:http').createServer().listeners('listening'));
    const setUp = server.listeners('listening').find((listener) => known.includes(listener));
    return setUp && new HttpConnections(server, setUp as () => void);
  }

  /**
   * Until it listens a server has no `headersTimeout`, `requestTimeout` or `closeAllConnections`, and closing stops the
   * timer behind the first two. Gives that timer if it had to be started.
   */
  startTimeouts(): Timer | undefined {
    if (this.#server.listening || this.#timer()?._destroyed === false) return undefined;
    this.#setUp.call(this.#server);
    return this.#timer();
  }

  all(): Socket[] {
    return socketsOf(this.#parsers()?.all());
  }

  /** Those that are not in the middle of reading a request. */
  idle(): Socket[] {
    return socketsOf(this.#parsers()?.idle());
  }

  #timer(): (Timer & { _destroyed: boolean }) | undefined {
    this.#timerKey ??= this.#keyOf('http.server.connectionsCheckingInterval');
    return this.#timerKey && (Reflect.get(this.#server, this.#timerKey) as Timer & { _destroyed: boolean });
  }

  #parsers(): ParserList | undefined {
    const key = this.#keyOf('http.server.connections');
    return key && (Reflect.get(this.#server, key) as ParserList);
  }

  #keyOf(description: string): symbol | undefined {
    return Object.getOwnPropertySymbols(this.#server).find((key) => key.description === description);
  }
}

function socketsOf(parsers: Parser[] = []): Socket[] {
  return parsers.flatMap(({ socket }) => socket ?? []);
}

/** The response that is being written to the socket, or is yet to be. */
export function responseOf(socket: Socket): ServerResponse | undefined {
  return (socket as HttpSocket)._httpMessage ?? undefined;
}

/** The same, unless a pipelined request waits behind it. */
export function lastResponseOf(socket: Socket): ServerResponse | undefined {
  const response = responseOf(socket);
  return response?.req === (socket as HttpSocket).parser?.incoming ? response : undefined;
}

/**
 * An application that sets `Connection: keep-alive` itself, as one does that copies an upstream's headers, overrules
 * `shouldKeepAlive`. This turns that header into `close` if `isLast` holds when the head is made.
 */
export function overruleKeepAlive(response: ServerResponse, isLast: () => boolean): void {
  const writeHead = response.writeHead.bind(response) as (...args: unknown[]) => ServerResponse;
  const fields = response as ServerResponse & { _header?: unknown; _headerSent?: boolean; _last: boolean };
  response.writeHead = (...args: unknown[]) => {
    const result = writeHead(...args);
    const head = fields._header;
    if (typeof head === 'string' && fields._headerSent === false && KEEP_ALIVE.test(head) && isLast()) {
      fields._header = head.replace(KEEP_ALIVE, '\r\nConnection: close');
      fields._last = true;
      response.shouldKeepAlive = false;
    }
    return result;
  };
}

/** What a `TLSSocket` runs over. Node puts a wrapper between it and a stream that is no socket. */
export function socketBeneath(socket: Socket): Socket | undefined {
  const { _parent: parent, _handle: handle } = socket as HttpSocket;
  return handle?._parentWrap?.stream ?? parent ?? undefined;
}

/** `session.socket` is a proxy, which binds each method to the real socket. */
export function socketOfSession(session: Http2Session): Socket | undefined {
  return session.destroyed ? undefined : (session.socket?.valueOf() as Socket | undefined);
}
