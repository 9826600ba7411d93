import { overLimit, protocolError, unexpectedEof } from '../core/errors.js';
import { literal } from '../core/scanner.js';
import type { Parsed } from './header.js';
import { parseV1, V1_SIGNATURE } from './v1.js';
import { parseV2, V2_SIGNATURE } from './v2.js';

function parse(bytes: Buffer): Parsed | number {
  const v1 = literal(bytes, 0, V1_SIGNATURE);
  if (v1 !== false) return v1 === true ? parseV1(bytes) : v1;
  const v2 = literal(bytes, 0, V2_SIGNATURE);
  if (v2 !== false) return v2 === true ? parseV2(bytes) : v2;
  throw protocolError('The stream does not start with a PROXY header');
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
