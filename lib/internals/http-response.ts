// Has Node judge a response's head without sending it, so that the errors are those of the running release.
import type { ServerResponse } from 'node:http';
import type { Http2ServerResponse, OutgoingHttpHeaders } from 'node:http2';
import { builtin } from '../core/builtin.js';

interface Http1Response extends ServerResponse {
  /** The head as text. While it is set, Node refuses another head and any change to this one. */
  _header: string | null;
  _hasBody: boolean;
  _removedTE: boolean;
  _storeHeader?: unknown;
}

/** True for Node's HTTP/1 response and its subclasses, where it keeps its head as this file expects. */
export function isHttp1Response(res: object): res is ServerResponse {
  return Object.hasOwn(res, '_header') && typeof (res as Http1Response)._storeHeader === 'function';
}

export function isHttp2Response(res: object): res is Http2ServerResponse {
  return 'stream' in res && res instanceof builtin('node:http2').Http2ServerResponse;
}

/** Makes Node treat the head as written, or with `null` as unwritten. Nothing may be sent until it is `null` again. */
export function setHeadText(res: ServerResponse, text: string | null): void {
  (res as Http1Response)._header = text;
}

/** Goes round every wrapper and subclass. */
export function callNodesWriteHead(res: ServerResponse | Http2ServerResponse, args: unknown[]): void {
  const owner = isHttp2Response(res) ? builtin('node:http2').Http2ServerResponse : builtin('node:http').ServerResponse;
  (owner.prototype as { writeHead(...args: unknown[]): unknown }).writeHead.apply(res, args);
}

/**
 * Runs Node's `writeHead` on a message that has no socket, and gives the head as text. Of `res` it changes only the
 * status and its message, as the real call does even if it then throws.
 */
export function rehearseHttp1Head(res: ServerResponse, status: unknown, message: unknown, fields: unknown): string {
  const { OutgoingMessage } = builtin('node:http');
  const { req, statusCode, statusMessage, useChunkedEncodingByDefault, _hasBody, _removedTE } = res as Http1Response;
  const state = { req, statusCode, statusMessage, useChunkedEncodingByDefault, _hasBody, _removedTE };
  const twin = Object.assign(new OutgoingMessage() as Http1Response, state);
  try {
    callNodesWriteHead(twin, [status, message, fields]);
    return twin._header!;
  } finally {
    res.statusCode = twin.statusCode;
    res.statusMessage = twin.statusMessage;
  }
}

const passed = new Error('Node accepted every header');

/** Node checks and serializes the headers in order before it sends any, so a last one that throws stops it there. */
const lastHeader = {
  toString(): never {
    throw passed;
  },
};

/** Runs Node's `writeHead` on `res`, up to the point where the head would be sent. */
export function rehearseHttp2Head(res: Http2ServerResponse, args: unknown[]): void {
  const { stream } = res;
  const respond = (headers: OutgoingHttpHeaders) => {
    try {
      const own = Object.getPrototypeOf(stream) as typeof stream;
      own.respond.call(stream, { ...headers, 'x-sockpeek-rehearsal': lastHeader as never });
    } catch (error) {
      if (error !== passed) throw error;
    }
  };
  withMethods(stream, { respond }, () => callNodesWriteHead(res, args));
}

/** Gives `target` other methods while `work` runs. One that `work` itself replaces stays replaced. */
export function withMethods<Result>(target: object, methods: Record<string, unknown>, work: () => Result): Result {
  const object = target as Record<string, unknown>;
  const before = Object.keys(methods).map((name) => [name, Object.getOwnPropertyDescriptor(object, name)] as const);
  Object.assign(object, methods);
  try {
    return work();
  } finally {
    for (const [name, own] of before) {
      if (object[name] !== methods[name]) continue;
      if (own === undefined) delete object[name];
      else Object.defineProperty(object, name, own);
    }
  }
}
