// A TLSSocket asks the raw socket's handle for its addresses, not the raw socket, so they are replaced on the handle.
import type { AddressInfo, Socket } from 'node:net';

/** The two ends that a socket claims to have. */
export interface Addresses {
  remote: AddressInfo;
  local: AddressInfo;
}

type AddressGetter = (out: object) => number;

interface AddressedSocket {
  _handle: { getpeername?: AddressGetter; getsockname?: AddressGetter } | null;
  _peername: AddressInfo | null;
  _sockname: AddressInfo | null;
}

const replaced = new WeakMap<Socket, Addresses>();

function getterOf(address: AddressInfo): AddressGetter {
  return (out) => {
    Object.assign(out, address);
    return 0;
  };
}

export function replaceAddresses(socket: Socket, addresses: Addresses): void {
  const fields = socket as unknown as AddressedSocket;
  replaced.set(socket, addresses);
  fields._peername = { ...addresses.remote };
  fields._sockname = null;
  if (!fields._handle) return;
  fields._handle.getpeername = getterOf(addresses.remote);
  fields._handle.getsockname = getterOf(addresses.local);
}

export function replacedAddresses(socket: Socket): Addresses | undefined {
  return replaced.get(socket);
}
