import type { BlockList } from 'node:net';
import { closed } from '../core/errors.js';

/** The two ends of a connection, as a `net.Socket` has them. */
export interface Peer {
  readonly remoteAddress?: string | undefined;
  readonly remotePort?: number | undefined;
  readonly localAddress?: string | undefined;
  readonly localPort?: number | undefined;
}

/** A reset takes a TCP peer's address away, but not the bytes that it sent first. A Unix socket has no local one. */
export function hasLostAddress(peer: Peer): boolean {
  return peer.remoteAddress === undefined && peer.localAddress !== undefined;
}

/** Throws for a peer that nothing can be said about any more. */
export function checkAddress(peer: Peer): void {
  if (hasLostAddress(peer)) throw closed('The client reset the connection before its address was known');
}

export function familyOf(address: string | undefined): 'IPv4' | 'IPv6' | undefined {
  if (address === undefined) return undefined;
  return address.includes(':') ? 'IPv6' : 'IPv4';
}

/** Whether the peer has an IP address that is on the list. */
export function isListed(list: BlockList, { remoteAddress }: Peer): boolean {
  if (remoteAddress === undefined) return false;
  const [withoutZone = ''] = remoteAddress.split('%');
  return list.check(withoutZone, familyOf(remoteAddress) === 'IPv4' ? 'ipv4' : 'ipv6');
}
