import type { AddressInfo, Socket } from 'node:net';
import { SocketHandle } from './handle.js';
import type { Addresses } from './hooks.js';

export type { Addresses };

/** Where a socket remembers the addresses that its handle gave. */
interface AddressCache {
  _peername: AddressInfo | null;
  _sockname: AddressInfo | null;
}

/** Makes a socket report these addresses in place of its real ones, also through a `TLSSocket` made from it later. */
export function replaceAddresses(socket: Socket, addresses: Addresses): void {
  const cache = socket as unknown as AddressCache;
  cache._peername = { ...addresses.remote };
  cache._sockname = null;
  const owner = SocketHandle.of(socket);
  if (owner !== undefined) owner.addresses = addresses;
  else if (socket.connecting) socket.prependOnceListener('connect', () => replaceAddresses(socket, addresses));
}

/** Gives a socket the peer's address as it was known earlier. After a reset the kernel no longer tells it. */
export function rememberAddress(socket: Socket, remote: AddressInfo): void {
  (socket as unknown as AddressCache)._peername = { ...remote };
}

export function replacedAddresses(socket: Socket): Addresses | undefined {
  return SocketHandle.existing(socket)?.addresses;
}
