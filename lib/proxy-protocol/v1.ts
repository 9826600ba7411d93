// The text header: section 2.1 of HAProxy's specification, with the liberties that HAProxy, nginx or go-proxyproto allow.
import { protocolError } from '../core/errors.js';
import { CR, LF, literal } from '../core/scanner.js';
import type { Parsed, ProxyAddress } from './header.js';
import { familyOf, formatIPv6, ipBytes, ipVersion } from './ip.js';

export const V1_SIGNATURE = 'PROXY ';
const UNKNOWN = 'PROXY UNKNOWN';
/** The specification's bound. */
const MAX_UNKNOWN_LINE = 107;
/** That bound overlooks IPv6 addresses that end in dotted form, which have up to 45 characters. */
const MAX_TCP_LINE = 116;

/** Two addresses and two ports. A zone after an address, and whatever follows the ports, is ignored. */
const TCP_LINE =
  /^PROXY TCP[46] ([\da-fA-F.:]+)(?:%[^ ]+)? ([\da-fA-F.:]+)(?:%[^ ]+)? ([+-]?\d+) ([+-]?\d+)(?: [^]*)?\r\n$/;
/** The shape of a line that has named its protocol and not yet ended. */
const UNFINISHED_LINE =
  /^PROXY TCP[46](?:(?: [\da-fA-F.:+-]*(?:%[^ ]*)?){0,4}\r?|(?: [\da-fA-F.:+-]*(?:%[^ ]*)?){4} [^]*)$/;

function mayBecomeValid(start: string): boolean {
  if (start.startsWith(UNKNOWN) || UNKNOWN.startsWith(start)) return true;
  return 'PROXY TCP'.startsWith(start) || UNFINISHED_LINE.test(start);
}

/** HAProxy and nginx read a dotted number with leading zeros as decimal. */
function withoutLeadingZeros(address: string): string {
  return address.includes('.') ? address.replace(/(?<=^|[.:])0+(?=\d+(?:\.|$))/g, '') : address;
}

function endpoint(written: string, writtenPort: string): ProxyAddress {
  const address = ipVersion(written) === 0 ? withoutLeadingZeros(written) : written;
  const version = ipVersion(address);
  if (version === 0) throw protocolError('The PROXY header has a bad address');
  const port = Number(writtenPort);
  if (port < 0 || port > 0xffff) throw protocolError('The PROXY header has a bad port');
  // `|` turns "-0" into 0.
  return { address: version === 4 ? address : formatIPv6(ipBytes(address), 0), port: port | 0 };
}

/** For bytes that start with `V1_SIGNATURE`. */
export function parseV1(bytes: Buffer): Parsed | number {
  const isUnknown = literal(bytes, 0, UNKNOWN) === true;
  const most = isUnknown ? MAX_UNKNOWN_LINE : MAX_TCP_LINE;
  const length = bytes.subarray(0, Math.min(bytes.length, most)).indexOf(LF) + 1;
  if (length === 0) {
    if (bytes.length >= most) throw protocolError(`The PROXY header does not end within ${most} bytes`);
    if (mayBecomeValid(bytes.toString('latin1'))) return bytes.length + 1;
    throw protocolError('The PROXY header is a malformed line');
  }
  if (isUnknown && bytes[length - 2] === CR) return { header: { version: 1, command: 'proxy', tlvs: [] }, length };
  const fields = TCP_LINE.exec(bytes.toString('latin1', 0, length));
  if (fields === null) throw protocolError('The PROXY header is a malformed line');
  const source = endpoint(fields[1]!, fields[3]!);
  const destination = endpoint(fields[2]!, fields[4]!);
  // nginx names the client's family, and writes its own address after it even when that is of the other one.
  const family = familyOf(source.address) === 'IPv6' ? 'IPv6' : familyOf(destination.address);
  return {
    header: { version: 1, command: 'proxy', family, transport: 'stream', source, destination, tlvs: [] },
    length,
  };
}
