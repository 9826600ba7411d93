import type { OutgoingHttpHeader, ServerResponse } from 'node:http';
import type { Http2ServerResponse } from 'node:http2';
import { invalidType } from '../core/errors.js';
import { isBytes } from '../core/validate.js';

/** A server's response, from `node:http`, `node:https` or the compatibility API of `node:http2`. */
export type OutgoingResponse = ServerResponse | Http2ServerResponse;

/** The methods that send. Their overloads are too many to wrap one by one, so arguments are passed on as they came. */
export type Senders = Record<
  'writeHead' | 'flushHeaders' | 'write' | 'addTrailers' | 'end',
  (...args: unknown[]) => unknown
>;

/** Goes by shape, because test tools and adapters make responses of their own. */
export function checkResponse(res: unknown): asserts res is OutgoingResponse {
  const { writeHead, write, end, once, req } = (res ?? {}) as Record<string, unknown>;
  if (!req || [writeHead, write, end, once].some((method) => typeof method !== 'function')) {
    throw invalidType('res', 'an instance of ServerResponse or Http2ServerResponse', res);
  }
}

/**
 * Puts `methods` in front of the response's own, and gives those back, bound. They are never taken off again, because
 * other middleware may have wrapped them since.
 */
export function intercept<Name extends keyof Senders>(
  res: OutgoingResponse,
  methods: Pick<Senders, Name>,
): Pick<Senders, Name> {
  const target = res as unknown as Senders;
  const inner = { ...methods };
  for (const name of Object.keys(methods) as Name[]) {
    inner[name] = target[name].bind(res);
    target[name] = methods[name];
  }
  return inner;
}

/** Makes a getter of the response say true while `condition` holds. */
export function pretend(res: OutgoingResponse, name: 'headersSent' | 'writableEnded', condition: () => boolean): void {
  const own = Object.getOwnPropertyDescriptor(res, name);
  const inner = own === undefined ? (Object.getPrototypeOf(res) as object) : Object.defineProperty({}, name, own);
  Object.defineProperty(res, name, {
    configurable: true,
    get: (): unknown => condition() || Reflect.get(inner, name, res),
  });
}

/** True once the client has gone or the response was destroyed. */
export function isClosed(res: OutgoingResponse): boolean {
  return 'stream' in res && res.req.httpVersionMajor === 2 ? res.stream.destroyed : res.destroyed;
}

/** Calls `listener` when the response closes. Gives the function that stops listening. */
export function onClose(res: OutgoingResponse, listener: () => void): () => void {
  const { req } = res;
  // A pipelined response that is waiting for its turn has no socket, and only its request hears that one closed.
  const onRequestClose = () => {
    if (req.socket.destroyed) listener();
  };
  if (res.socket === null) req.on('close', onRequestClose);
  res.on('close', listener);
  return () => {
    req.off('close', onRequestClose);
    res.off('close', listener);
  };
}

/** The bytes that `write(chunk, encoding)` sends. They may be a view of `chunk` or of Node's shared slab. */
export function bytesOf(chunk: unknown, encoding?: unknown, name = 'chunk'): Uint8Array {
  if (isBytes(chunk)) return chunk;
  if (typeof chunk !== 'string') throw invalidType(name, 'of type string or an instance of Uint8Array', chunk);
  return Buffer.from(chunk, typeof encoding === 'string' ? (encoding as BufferEncoding) : 'utf8');
}

/** The bytes that `end(...args)` sends. */
export function lastBytesOf([chunk, encoding]: unknown[]): Uint8Array {
  return bytesOf(!chunk || typeof chunk === 'function' ? '' : chunk, encoding);
}

export function callbackOf(args: unknown[]): (() => void) | undefined {
  return args.find((arg): arg is () => void => typeof arg === 'function');
}

export type Field = [name: string, value: OutgoingHttpHeader];

/** Headers or trailers in any form that Node takes: an object, a list of pairs, or names and values in turn. */
export function fieldsOf(fields: unknown): Field[] {
  if (!Array.isArray(fields)) return Object.entries(fields ?? {}) as Field[];
  if (Array.isArray(fields[0])) return fields as Field[];
  return fields.flatMap((name: unknown, i) => (i % 2 === 0 ? [[name, fields[i + 1]] as Field] : []));
}

/** Does to the headers what `writeHead` does: these replace earlier ones of the same name, and may repeat. */
export function setFields(res: OutgoingResponse, fields: Field[]): void {
  const seen = new Set<string>();
  for (const [name, value] of fields) {
    const key = String(name).toLowerCase();
    if (seen.has(key)) res.appendHeader(name, value as string);
    // `appendHeader` adds to the very array that was set, which the caller may use for every response.
    else res.setHeader(name, Array.isArray(value) ? [...value] : value);
    seen.add(key);
  }
}
