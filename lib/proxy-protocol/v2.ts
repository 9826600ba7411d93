// The binary header: section 2.2 of HAProxy's specification, with the liberties that nginx or go-proxyproto allow.
import { copyOf } from '../core/bytes.js';
import { protocolError } from '../core/errors.js';
import { uint16 } from '../core/scanner.js';
import { checksum } from './checksum.js';
import type { Parsed, ProxyAddress, ProxyTlv } from './header.js';
import { formatIPv4, formatIPv6 } from './ip.js';

export const V2_SIGNATURE = '\r\n\r\n\0\r\nQUIT\n';
export const V2_FIXED = 16;
export const V2_MAX = V2_FIXED + 0xffff;
export const LOCAL = 0x20;
export const PROXY = 0x21;

/** Each by its code on the wire, less one: 0 is "unspecified". */
export const FAMILIES = ['IPv4', 'IPv6', 'unix'] as const;
export const TRANSPORTS = ['stream', 'datagram'] as const;

/** The bytes of one address, and of the whole block of two addresses and their ports. */
export const SIZES = {
  IPv4: { address: 4, block: 12 },
  IPv6: { address: 16, block: 36 },
  unix: { address: 108, block: 216 },
};

export const TLV_HEADER = 3;
export const CHECKSUM = 3;
const PADDING = 4;

function byCode<Name>(names: readonly Name[], code: number): Name | undefined {
  return code >= 1 && code <= names.length ? names[code - 1] : undefined;
}

/** A name in Linux's abstract namespace starts with NUL, as it does in Node. */
function unixPath(bytes: Buffer, start: number): string {
  let end = start + 1;
  while (end < start + SIZES.unix.address && bytes[end] !== 0) end++;
  const path = bytes.toString('utf8', start, end);
  return path === '\0' ? '' : path;
}

/** `side` is 0 for the source and 1 for the destination. */
function endpoint(bytes: Buffer, family: keyof typeof SIZES, side: 0 | 1): ProxyAddress {
  const size = SIZES[family].address;
  const at = V2_FIXED + side * size;
  if (family === 'unix') return { address: unixPath(bytes, at), port: 0 };
  const address = family === 'IPv4' ? formatIPv4(bytes, at) : formatIPv6(bytes, at);
  return { address, port: uint16(bytes, V2_FIXED + 2 * size + 2 * side) };
}

/** Bytes at the end that are no whole TLV are ignored. The header's own length still says where it ends. */
function readTlvs(header: Buffer, start: number): ProxyTlv[] {
  const tlvs = [];
  let checked = false;
  for (let at = start, next; at < header.length; at = next) {
    const value = at + TLV_HEADER;
    next = value > header.length ? value : value + uint16(header, at + 1);
    if (next > header.length) break;
    const type = header[at]!;
    if (type === CHECKSUM) {
      // Each checksum costs a pass over the header, so a second one is refused.
      if (checked || next - value !== 4 || header.readUInt32BE(value) !== checksum(header, value)) {
        throw protocolError('The PROXY header has a bad checksum');
      }
      checked = true;
    }
    if (type !== PADDING) tlvs.push({ type, value: header.subarray(value, next) });
  }
  return tlvs;
}

/** For bytes that start with `V2_SIGNATURE`. */
export function parseV2(bytes: Buffer): Parsed | number {
  if (bytes.length < 13) return 13;
  if (bytes[12]! >> 4 !== 2) throw protocolError('The PROXY header has a bad version');
  if (bytes.length < V2_FIXED) return V2_FIXED;
  const length = V2_FIXED + uint16(bytes, 14);

  // The rest of a LOCAL header must be ignored, even its family. nginx treats a code that it does not know alike.
  const command = bytes[12] === PROXY ? 'proxy' : 'local';
  const family = command === 'proxy' ? byCode(FAMILIES, bytes[13]! >> 4) : undefined;
  const transport = byCode(TRANSPORTS, bytes[13]! & 0xf);
  const tlvStart = V2_FIXED + (family === undefined ? 0 : SIZES[family].block);
  if (length < tlvStart && transport === 'stream' && family !== 'unix') {
    throw protocolError('The PROXY header is too short for its addresses');
  }
  if (bytes.length < length) return length;
  if (family === undefined || transport === undefined || length < tlvStart) {
    return { header: { version: 2, command, tlvs: [] }, length };
  }

  const source = endpoint(bytes, family, 0);
  const destination = endpoint(bytes, family, 1);
  const tlvs = length === tlvStart ? [] : readTlvs(copyOf(bytes, 0, length), tlvStart);
  return { header: { version: 2, command, family, transport, source, destination, tlvs }, length };
}
