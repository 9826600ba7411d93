import { overLimit, protocolError, unexpectedEof } from '../core/errors.js';
import { CR, literal, type Scan } from '../core/scanner.js';
import type { Parsed } from './header.js';
import { parseV1, V1_SIGNATURE } from './v1.js';
import { parseV2, V2_SIGNATURE } from './v2.js';

/** Whether the bytes start with the signature of either version, or the total length that it takes to tell. */
export function startsWithProxyHeader(bytes: Buffer): Scan<true> {
  return literal(bytes, 0, V1_SIGNATURE) || literal(bytes, 0, V2_SIGNATURE);
}

function parse(bytes: Buffer): Parsed | number {
  const started = startsWithProxyHeader(bytes);
  if (started === false) throw protocolError('The stream does not start with a PROXY header');
  if (started !== true) return started;
  return bytes[0] === CR ? parseV2(bytes) : parseV1(bytes);
}

/** Takes all the bytes so far. Gives the header or the total length to wait for, and throws if neither can be. */
export function inspectProxyHeader(bytes: Buffer, ended: boolean, limit: number): Parsed | number {
  if (bytes.length === 0) throw protocolError('The stream ended with no PROXY header');
  const parsed = parse(bytes);
  if (typeof parsed !== 'number') return parsed;
  if (parsed > limit) throw overLimit('The PROXY header', limit);
  if (ended) throw unexpectedEof('The stream ended inside its PROXY header');
  return parsed;
}
