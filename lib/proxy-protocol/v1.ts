// The text header: section 2.1 of HAProxy's specification.
import { protocolError } from '../core/errors.js';
import { LF } from '../core/scanner.js';
import type { Parsed, ProxyAddress } from './header.js';
import { formatIPv6, ipBytes, ipVersion } from './ip.js';

export const V1_SIGNATURE = 'PROXY ';
const MAX_LINE = 107;
const UNKNOWN_LINE = /^PROXY UNKNOWN(?: [^]*)?\r\n$/;
const TCP_LINE = /^PROXY TCP([46]) ([\da-fA-F.:]+) ([\da-fA-F.:]+) (0|[1-9]\d*) (0|[1-9]\d*)\r\n$/;
/** The shape of a line that has named its protocol and not yet ended. */
const UNFINISHED_LINE = /^PROXY (?:UNKNOWN(?: [^]*|\r)?|TCP[46](?: [\da-fA-F.:]*){0,4}\r?)$/;

function mayBecomeValid(start: string): boolean {
  return 'PROXY UNKNOWN'.startsWith(start) || 'PROXY TCP'.startsWith(start) || UNFINISHED_LINE.test(start);
}

function endpoint(version: number, address: string, port: number): ProxyAddress {
  if (ipVersion(address) !== version) throw protocolError(`The PROXY header has a bad IPv${version} address`);
  if (port > 0xffff) throw protocolError('The PROXY header has a bad port');
  return { address: version === 4 ? address : formatIPv6(ipBytes(address), 0), port };
}

/** For bytes that start with `V1_SIGNATURE`. */
export function parseV1(bytes: Buffer): Parsed | number {
  const length = bytes.subarray(0, Math.min(bytes.length, MAX_LINE)).indexOf(LF) + 1;
  if (length === 0) {
    if (bytes.length >= MAX_LINE) throw protocolError(`The PROXY header does not end within ${MAX_LINE} bytes`);
    if (mayBecomeValid(bytes.toString('latin1'))) return bytes.length + 1;
    throw protocolError('The PROXY header is a malformed line');
  }
  const line = bytes.toString('latin1', 0, length);
  if (UNKNOWN_LINE.test(line)) return { header: { version: 1, command: 'proxy', tlvs: [] }, length };
  const fields = TCP_LINE.exec(line);
  if (fields === null) throw protocolError('The PROXY header is a malformed line');
  const version = Number(fields[1]);
  const source = endpoint(version, fields[2]!, Number(fields[4]));
  const destination = endpoint(version, fields[3]!, Number(fields[5]));
  const family = version === 4 ? 'IPv4' : 'IPv6';
  return {
    header: { version: 1, command: 'proxy', family, transport: 'stream', source, destination, tlvs: [] },
    length,
  };
}
