import { once } from 'node:events';
import tls from 'node:tls';
import { selfSigned } from '../../examples/support/certificate.js';
import { listen, owned } from './sockets.js';

export const credentials = selfSigned(['localhost', 'example.test', '*.example.test']);

/** Two ends of one TLS connection, after the handshake. `socket` is the server's. */
export async function tlsPair(options = {}) {
  const server = tls.createServer({ ...credentials, allowHalfOpen: true, ...options });
  const peer = owned(tls.connect({ ...(await listen(server)), ca: credentials.cert, allowHalfOpen: true }));
  peer.on('error', () => {});
  const [[socket]] = await Promise.all([once(server, 'secureConnection'), once(peer, 'secureConnect')]);
  return { socket: owned(socket), peer };
}
