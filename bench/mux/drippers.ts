// Many clients that send a ClientHello in step, a byte at a time.
import { once } from 'node:events';
import net from 'node:net';
import { Duplex } from 'node:stream';
import tls from 'node:tls';
import { type Address, serve } from './processes.js';

// A short one, so that 10,000 clients finish within the suite's time.
const wire = new Duplex({ read() {}, write: (chunk) => process.nextTick(() => wire.emit('hello', chunk)) });
const narrow = { maxVersion: 'TLSv1.2', ciphers: 'ECDHE-ECDSA-AES128-GCM-SHA256', ecdhCurve: 'X25519' } as const;
tls.connect({ socket: wire, servername: 'slow.test', sigalgs: 'ECDSA+SHA256', ...narrow });
const [hello] = (await once(wire, 'hello')) as [Buffer];

let clients: net.Socket[] = [];

export const calls = serve({
  /** Gives the length of the hello. */
  async connect({ address, count }: { address: Address; count: number }) {
    clients = [];
    while (clients.length < count) {
      const batch = Array.from({ length: 100 }, () => net.connect({ ...address, noDelay: true }).resume());
      await Promise.all(batch.map((client) => once(client, 'connect')));
      for (const client of batch) clients.push(client.on('error', () => {}));
    }
    return hello.length;
  },
  drip(offset: number) {
    const byte = hello.subarray(offset, offset + 1);
    for (const client of clients) if (client.writable) client.write(byte);
  },
  async closed() {
    await Promise.all(clients.map((client) => client.closed || new Promise((done) => client.on('close', done))));
  },
});
