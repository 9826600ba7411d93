import type { BlockList, Socket } from 'node:net';
import { closed } from '../core/errors.js';

/** A reset takes a TCP peer's address away, but not the bytes that it sent first. A Unix socket has no local one. */
export function hasLostAddress(socket: Socket): boolean {
  return socket.remoteAddress === undefined && socket.localAddress !== undefined;
}

/** Throws for a peer that nothing can be said about any more. */
export function checkAddress(socket: Socket): void {
  if (hasLostAddress(socket)) throw closed('The client reset the connection before its address was known');
}

/** Whether the socket's peer has an IP address that is on the list. */
export function isListed(list: BlockList, { remoteAddress, remoteFamily }: Socket): boolean {
  if (remoteAddress === undefined) return false;
  const [withoutZone = ''] = remoteAddress.split('%');
  return list.check(withoutZone, remoteFamily === 'IPv4' ? 'ipv4' : 'ipv6');
}
