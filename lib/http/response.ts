// What the tap and the rewrite need of a response. Test tools and adapters make responses of their own, which may lack
// `req`, a socket and some methods, and keep in plain fields what Node has getters for.
import type { ServerResponse } from 'node:http';
import type { Http2ServerResponse } from 'node:http2';
import { hasMethods } from '../core/callbacks.js';
import { invalidType } from '../core/errors.js';
import { isBytes } from '../core/validate.js';
import { isHttp1Response, isHttp2Response } from '../internals/http-response.js';
import { responseHasBody } from './fields.js';

/** A server's response, from `node:http`, `node:https` or the compatibility API of `node:http2`. */
export type OutgoingResponse = ServerResponse | Http2ServerResponse;

/** The overloads of a response's methods are too many to wrap one by one, so arguments are passed on as they came. */
export type Method = (...args: unknown[]) => unknown;

export function checkResponse(res: unknown): asserts res is OutgoingResponse {
  if (!hasMethods<ServerResponse>(res, 'writeHead', 'write', 'end', 'on', 'removeListener')) {
    throw invalidType('res', 'an instance of ServerResponse or Http2ServerResponse', res);
  }
}

/** True for a response that only imitates Node's. */
export function isImitation(res: OutgoingResponse): boolean {
  return !isHttp1Response(res) && !isHttp2Response(res);
}

/** Whether a head that is written now allows a body. A pushed HTTP/2 response has no request. */
export function allowsBody(res: OutgoingResponse): boolean {
  return responseHasBody((res as Partial<OutgoingResponse>).req?.method, Number(res.statusCode));
}

/**
 * Puts `methods` in front of those that the response has, and gives those back, bound. They are never taken off again,
 * because other middleware may have wrapped them since.
 */
export function intercept<Name extends string>(
  res: OutgoingResponse,
  methods: Record<Name, Method>,
): Record<Name, Method> {
  const target = res as unknown as Record<Name, Method | undefined>;
  const inner = {} as Record<Name, Method>;
  for (const name of Object.keys(methods) as Name[]) {
    if (target[name] === undefined) continue;
    inner[name] = target[name].bind(res);
    target[name] = methods[name];
  }
  return inner;
}

/** Makes a boolean property say true while `condition` holds. A target without the property stays without it. */
export function pretend(target: object, name: string, condition: () => boolean): void {
  if (!(name in target)) return;
  const own = Object.getOwnPropertyDescriptor(target, name);
  const inner = own === undefined ? (Object.getPrototypeOf(target) as object) : Object.defineProperty({}, name, own);
  Object.defineProperty(target, name, {
    configurable: true,
    get: (): unknown => condition() || Reflect.get(inner, name, target),
    set: (value) => void Reflect.set(inner, name, value, own?.writable ? inner : target),
  });
}

/** True once the client has gone or the response was destroyed. */
export function isClosed(res: OutgoingResponse): boolean {
  if (isHttp2Response(res)) return res.stream.destroyed || res.stream.closed;
  return res.destroyed || res.socket?.destroyed === true;
}

/** Calls `listener` when the response closes. Gives the function that stops listening. */
export function onClose(res: OutgoingResponse, listener: () => void): () => void {
  // A pipelined response that is waiting for its turn has no socket, and only its request hears that one closed.
  const req = isHttp1Response(res) && res.socket === null ? res.req : undefined;
  const onRequestClose = () => {
    if (req?.socket?.destroyed) listener();
  };
  req?.on?.('close', onRequestClose);
  res.on('close', listener);
  return () => {
    req?.removeListener?.('close', onRequestClose);
    res.removeListener('close', listener);
  };
}

/**
 * The bytes that `write(chunk, encoding)` sends, or `undefined` for a chunk that is neither text nor bytes. They may be a
 * view of `chunk` or of Node's shared slab.
 */
export function bytesOfChunk([chunk, encoding]: unknown[]): Uint8Array | undefined {
  if (isBytes(chunk)) return chunk;
  if (ArrayBuffer.isView(chunk)) return new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.byteLength);
  if (typeof chunk !== 'string') return undefined;
  return Buffer.from(chunk, typeof encoding === 'string' ? (encoding as BufferEncoding) : 'utf8');
}

/** Whether `end(...args)` writes a chunk. HTTP/1 skips any that is falsy. */
export function endsWithChunk(res: OutgoingResponse, [chunk]: unknown[]): boolean {
  if (typeof chunk === 'function') return false;
  return isHttp2Response(res) ? chunk !== null && chunk !== undefined : Boolean(chunk);
}

export function callbackOf(args: unknown[]): Method | undefined {
  return args.find((arg): arg is Method => typeof arg === 'function');
}
