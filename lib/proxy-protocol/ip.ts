// IP addresses between text and bytes.
import { builtin } from '../core/builtin.js';
import { uint16 } from '../core/scanner.js';

/** The 16 bytes of an IPv6 address or of a mapped IPv4 one, which `net.isIP` must have accepted. Drops a zone. */
export function ipBytes(address: string): Buffer {
  const text = address.includes(':') ? address.split('%')[0]! : `::ffff:${address}`;
  const [head = [], tail = []] = text
    .split('::')
    .map((half) => (half === '' ? [] : half.split(':').flatMap(groupBytes)));
  const bytes = Buffer.alloc(16);
  bytes.set(head);
  bytes.set(tail, 16 - tail.length);
  return bytes;
}

function groupBytes(group: string): number[] {
  if (group.includes('.')) return group.split('.').map(Number);
  const value = parseInt(group, 16);
  return [value >> 8, value & 0xff];
}

/** 4, 6, or 0 for anything else. */
export function ipVersion(address: string): number {
  return builtin('node:net').isIP(address);
}

/** For an address that is known to be an IP address. */
export function familyOf(address: string): 'IPv4' | 'IPv6' {
  return address.includes(':') ? 'IPv6' : 'IPv4';
}

export function formatIPv4(bytes: Buffer, at: number): string {
  return `${bytes[at]!}.${bytes[at + 1]!}.${bytes[at + 2]!}.${bytes[at + 3]!}`;
}

/** The form of RFC 5952, so that one address is always one string, and the same one that Node would give. */
export function formatIPv6(bytes: Buffer, at: number): string {
  const groups = [];
  let gapEnd = 0;
  let gap = 0;
  for (let i = 0, zeros = 0; i < 8; i++) {
    const group = uint16(bytes, at + 2 * i);
    groups.push(group.toString(16));
    zeros = group === 0 ? zeros + 1 : 0;
    if (zeros > gap) [gap, gapEnd] = [zeros, i + 1];
  }
  if (gap < 2) return groups.join(':');
  if (gap === 6 && gapEnd === 6) return `::${formatIPv4(bytes, at + 12)}`;
  if (gap === 5 && gapEnd === 5 && groups[5] === 'ffff') return `::ffff:${formatIPv4(bytes, at + 12)}`;
  return `${groups.slice(0, gapEnd - gap).join(':')}::${groups.slice(gapEnd).join(':')}`;
}
