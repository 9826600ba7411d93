import { builtin } from '../core/builtin.js';
import { invalidType, invalidValue } from '../core/errors.js';
import { checkAddress, isListed, type Peer } from '../deliver/peer-address.js';
import type { Addresses } from '../internals/addresses.js';
import type { ProxyHeader } from '../proxy-protocol/index.js';
import { familyOf } from '../proxy-protocol/ip.js';

/** Tests a peer against addresses, CIDR ranges and `'unix'`. An IPv4 entry also covers its IPv6-mapped form. */
export function compileTrust(option: string, entries: unknown): (peer: Peer) => boolean {
  if (!Array.isArray(entries)) throw invalidType(option, 'an array of addresses', entries);
  const { BlockList, isIP } = builtin('node:net');
  const ranges = new BlockList();
  for (const [index, entry] of (entries as unknown[]).entries()) {
    if (typeof entry !== 'string') throw invalidType(`${option}[${index}]`, 'of type string', entry);
    if (entry === 'unix') continue;
    const [, address = '', prefix] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(entry) ?? [];
    const version = isIP(address);
    const bits = version === 4 ? 32 : 128;
    if (version === 0 || Number(prefix ?? bits) > bits) {
      throw invalidValue(`${option}[${index}]`, `must be an IP address, a CIDR range or "unix". Received "${entry}"`);
    }
    ranges.addSubnet(address, Number(prefix ?? bits), version === 4 ? 'ipv4' : 'ipv6');
  }
  const trustsUnix = entries.includes('unix');

  return (peer) => {
    checkAddress(peer);
    return peer.remoteAddress === undefined ? trustsUnix : isListed(ranges, peer);
  };
}

/** The addresses that take the place of a trusted proxy's own, if its header has any of IP. */
export function addressesOf({ family, source, destination }: ProxyHeader): Addresses | undefined {
  if (family === 'unix' || source === undefined || destination === undefined) return undefined;
  return {
    remote: { ...source, family: familyOf(source.address) },
    local: { ...destination, family: familyOf(destination.address) },
  };
}
