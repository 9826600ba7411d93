// Relays each TLS connection to the server for its name. The mux has no key and decrypts nothing.
import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { text } from 'node:stream/consumers';
import tls from 'node:tls';
import { createMux } from 'sockpeek';
import { selfSigned } from '../support/certificate.js';

const host = '127.0.0.1';

async function listen(server: Server): Promise<{ host: string; port: number }> {
  await once(server.listen(0, host), 'listening');
  return { host, port: (server.address() as AddressInfo).port };
}

// These stand for servers elsewhere, each with a certificate of its own.
const shopIdentity = selfSigned(['shop.example.test']);
const blogsIdentity = selfSigned(['*.blogs.example.test']);
const shop = tls.createServer(shopIdentity, (socket) => socket.end('the shop'));
const blogs = tls.createServer(blogsIdentity, (socket) => socket.end('the blogs'));

const mux = createMux({
  routes: [
    { servername: 'shop.example.test', to: await listen(shop) },
    { servername: '*.blogs.example.test', to: await listen(blogs) },
  ],
});
mux.on('connectionError', (error, _socket, reason) => console.log(`${reason}: ${error.message}`));
const address = await listen(mux);

for (const servername of ['shop.example.test', 'ada.blogs.example.test', 'other.example.test']) {
  const client = tls.connect({ ...address, servername, ca: [shopIdentity.cert, blogsIdentity.cert] });
  const greeting = once(client, 'secureConnect').then(() => text(client));
  console.log(`${servername} reached ${await greeting.catch(() => 'nothing')}`);
}
for (const server of [mux, shop, blogs]) server.close();
