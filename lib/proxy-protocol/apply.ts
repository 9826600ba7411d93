import type { Socket } from 'node:net';
import { invalidType } from '../core/errors.js';
import { replaceAddresses } from '../internals/addresses.js';
import { checkSocket } from '../internals/source.js';
import type { ProxyHeader } from './header.js';
import { familyOf } from './ip.js';

/**
 * Makes a socket's `remoteAddress`, `remotePort`, `remoteFamily` and their `local` twins those of a header from
 * `readProxyHeader`. They hold in a `TLSSocket` made from it later, and across `sendSocket`. A header with no IP
 * addresses changes nothing.
 */
export function applyProxyHeader(socket: Socket, header: ProxyHeader): void {
  checkSocket(socket);
  if (typeof header?.command !== 'string') throw invalidType('header', 'a ProxyHeader', header);
  const { family, source, destination } = header;
  if (family === undefined || family === 'unix' || source === undefined || destination === undefined) return;
  replaceAddresses(socket, {
    remote: { address: source.address, family: familyOf(source.address), port: source.port },
    local: { address: destination.address, family: familyOf(destination.address), port: destination.port },
  });
}
