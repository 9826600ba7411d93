import type { IncomingMessage } from 'node:http';
import type { Http2ServerRequest } from 'node:http2';
import { closed, invalidType } from '../core/errors.js';
import { http2StreamOf, wasDumped } from '../internals/http-message.js';
import { checkSource } from '../internals/source.js';
import { responseHasBody } from './fields.js';

/** A server's request, on HTTP/1 or the compatibility API of `node:http2`, or a client's response on HTTP/1. */
export type IncomingBody = IncomingMessage | Http2ServerRequest;

export function checkMessage(message: unknown): asserts message is IncomingBody {
  if (!Array.isArray((message as Partial<IncomingBody> | null | undefined)?.rawHeaders)) {
    throw invalidType('req', 'an instance of IncomingMessage or Http2ServerRequest', message);
  }
  checkSource(message, 'req');
}

export function isResponse(message: IncomingBody): message is IncomingMessage & { statusCode: number } {
  return typeof (message as IncomingMessage).statusCode === 'number';
}

/** The length that the head promises, or `NaN`. */
export function declaredLength(message: IncomingBody): number {
  if (isResponse(message)) {
    const { req } = message as { req?: { method: string } };
    if (!responseHasBody(req?.method, message.statusCode)) return NaN;
  }
  return Number(message.headers['content-length']);
}

/** Throws if any of the body has gone, to a reader or because Node drained it. */
export function checkUnconsumed(message: IncomingBody): void {
  const drained = wasDumped(message) || (http2StreamOf(message)?.readableDidRead && message.readableLength === 0);
  if (message.readableDidRead) throw closed('The body has already been read, in whole or in part');
  if (drained && mayHaveBody(message)) throw closed('The body was thrown away, because its exchange is over');
}

function mayHaveBody(message: IncomingBody): boolean {
  const length = declaredLength(message);
  if (length >= 0) return length > 0;
  return isResponse(message) || message.httpVersionMajor === 2 || 'transfer-encoding' in message.headers;
}
