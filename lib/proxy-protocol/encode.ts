import { invalidType, invalidValue, outOfRange } from '../core/errors.js';
import { checkBytes, checkInteger, checkOptions } from '../core/validate.js';
import { checksum } from './checksum.js';
import type { ProxyAddress, ProxyHeaderInit, ProxyTlv } from './header.js';
import { familyOf, formatIPv6, ipBytes, ipVersion } from './ip.js';
import { V1_SIGNATURE } from './v1.js';
import {
  CHECKSUM,
  FAMILIES,
  LOCAL,
  PROXY,
  SIZES,
  TLV_HEADER,
  TRANSPORTS,
  V2_FIXED,
  V2_MAX,
  V2_SIGNATURE,
} from './v2.js';

type Family = (typeof FAMILIES)[number];
type Tlvs = readonly ProxyTlv<Uint8Array>[];

interface Addresses {
  family: Family;
  transport: (typeof TRANSPORTS)[number];
  ends: [source: ProxyAddress, destination: ProxyAddress];
}

function checkChoice(name: string, value: unknown, choices: readonly unknown[]): void {
  if (value !== undefined && !choices.includes(value)) throw invalidValue(name, `must be one of ${choices.join(', ')}`);
}

function checkEnd(name: string, end: ProxyAddress | undefined, family: Family | undefined): ProxyAddress {
  if (typeof end?.address !== 'string') throw invalidType(`${name}.address`, 'of type string', end?.address);
  if (family === 'unix') {
    if (Buffer.byteLength(end.address) <= SIZES.unix.address) return end;
    throw invalidValue(`${name}.address`, `must be at most ${SIZES.unix.address} bytes long`);
  }
  const version = ipVersion(end.address);
  if (version === 0 || (version === 6 && family === 'IPv4')) {
    throw invalidValue(`${name}.address`, `must be an ${family ?? 'IP'} address`);
  }
  checkInteger(`${name}.port`, end.port, 0, 0xffff);
  return end;
}

function addressesOf({ source, destination, family, transport = 'stream' }: ProxyHeaderInit): Addresses | undefined {
  checkChoice('header.family', family, FAMILIES);
  checkChoice('header.transport', transport, TRANSPORTS);
  if (source === undefined && destination === undefined) return undefined;
  const ends: Addresses['ends'] = [
    checkEnd('header.source', source, family),
    checkEnd('header.destination', destination, family),
  ];
  family ??= ends.some(({ address }) => familyOf(address) === 'IPv6') ? 'IPv6' : 'IPv4';
  return { family, transport, ends };
}

function checkTlvs(tlvs: Tlvs): void {
  const given: unknown = tlvs;
  if (!Array.isArray(given)) throw invalidType('header.tlvs', 'an array', tlvs);
  for (const [i, tlv] of tlvs.entries()) {
    checkInteger(`header.tlvs[${i}].type`, tlv?.type, 0, 0xff);
    checkBytes(`header.tlvs[${i}].value`, tlv.value);
  }
  if (tlvs.filter(({ type }) => type === CHECKSUM).length > 1) {
    throw invalidValue('header.tlvs', 'must not hold more than one checksum');
  }
}

function encodeV1(addresses: Addresses | undefined): Buffer {
  let fields = ['UNKNOWN'];
  if (addresses?.transport === 'stream' && addresses.family !== 'unix') {
    const { family, ends } = addresses;
    fields = [
      family === 'IPv4' ? 'TCP4' : 'TCP6',
      ...ends.map(({ address }) => (family === 'IPv4' ? address : formatIPv6(ipBytes(address), 0))),
      ...ends.map(({ port }) => String(port)),
    ];
  }
  const line = `${V1_SIGNATURE}${fields.join(' ')}\r\n`;
  return Buffer.alloc(line.length, line, 'latin1');
}

function writeAddresses(bytes: Buffer, { family, transport, ends }: Addresses): void {
  bytes[13] = ((FAMILIES.indexOf(family) + 1) << 4) | (TRANSPORTS.indexOf(transport) + 1);
  const size = SIZES[family].address;
  for (const [side, { address, port }] of ends.entries()) {
    if (family === 'unix') {
      bytes.write(address, V2_FIXED + side * size);
    } else {
      ipBytes(address).copy(bytes, V2_FIXED + side * size, 16 - size);
      bytes.writeUInt16BE(port, V2_FIXED + 2 * size + 2 * side);
    }
  }
}

function encodeV2(command: number, addresses: Addresses | undefined, tlvs: Tlvs): Buffer {
  const sizeOf = ({ type, value }: Tlvs[number]) => (type === CHECKSUM ? 4 : value.length);
  let at = V2_FIXED + (addresses === undefined ? 0 : SIZES[addresses.family].block);
  const length = tlvs.reduce((sum, tlv) => sum + TLV_HEADER + sizeOf(tlv), at);
  if (length > V2_MAX) throw outOfRange('header', `at most ${V2_MAX} bytes long`, length);

  const bytes = Buffer.alloc(length);
  bytes.write(V2_SIGNATURE, 'latin1');
  bytes[12] = command;
  bytes.writeUInt16BE(length - V2_FIXED, 14);
  if (addresses !== undefined) writeAddresses(bytes, addresses);
  let checksumAt;
  for (const tlv of tlvs) {
    bytes[at] = tlv.type;
    at = bytes.writeUInt16BE(sizeOf(tlv), at + 1);
    if (tlv.type === CHECKSUM) checksumAt = at;
    else bytes.set(tlv.value, at);
    at += sizeOf(tlv);
  }
  if (checksumAt !== undefined) bytes.writeUInt32BE(checksum(bytes, checksumAt), checksumAt);
  return bytes;
}

/**
 * The bytes of a PROXY protocol header, to write to an upstream before anything else. They are the caller's. Version 1
 * can only describe TCP, and says `UNKNOWN` for the rest. A received header can be passed on as it is, since a checksum
 * among its TLVs is computed afresh. Throws a `TypeError` or `RangeError` for a header that cannot be sent.
 *
 * @example
 * upstream.write(encodeProxyHeader(await readProxyHeader(client)));
 */
export function encodeProxyHeader(header: ProxyHeaderInit): Buffer {
  checkOptions(header ?? null, 'header');
  const { version, command, tlvs = [] } = header;
  checkChoice('header.version', version, [1, 2]);
  checkChoice('header.command', command, ['proxy', 'local']);
  checkTlvs(tlvs);
  const addresses = command === 'local' ? undefined : addressesOf(header);
  if (version === 1) return encodeV1(addresses);
  return encodeV2(addresses !== undefined || command === 'proxy' ? PROXY : LOCAL, addresses, tlvs);
}
