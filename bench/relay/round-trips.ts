import { once } from 'node:events';
import net, { type AddressInfo } from 'node:net';
import { reportRatio, takeTurns, timePer } from '../support/compare.js';
import { HOST, type Listener } from './programs.js';
import { haproxy, nginx, nodeProxy } from './proxies.js';

const TRIPS = 1000;
const message = Buffer.alloc(64, 'm');

/** A client with one message in flight. Its turn gives microseconds a round trip, and adds the proxy's share to `cpu`. */
async function side(proxy: Listener, cpu: number[]) {
  const client = net.connect({ host: HOST, port: proxy.port, noDelay: true });
  await once(client, 'connect');
  const trips = () =>
    new Promise<void>((resolve) => {
      let received = 0;
      client.on('data', (chunk) => {
        received += chunk.length;
        if (received === TRIPS * message.length) resolve();
        else if (received % message.length === 0) client.write(message);
      });
      client.ref().write(message);
    });
  return async () => {
    const before = proxy.cpu();
    const time = await timePer(TRIPS, trips);
    cpu.push((proxy.cpu() - before) / TRIPS);
    client.removeAllListeners('data').unref();
    return time / 1000;
  };
}

/** The client and the echo server share this process, so that it and the proxy need only two cores. */
export async function compareRoundTrips(): Promise<void> {
  const echo = net.createServer({ noDelay: true }, (socket) => socket.unref().on('data', (data) => socket.write(data)));
  await once(echo.listen(0, HOST), 'listening');
  const { port } = echo.unref().address() as AddressInfo;

  const cpu = { mux: [], relay: [], HAProxy: [], nginx: [], pipe: [] };
  const samples = await takeTurns(
    {
      mux: await side(await nodeProxy('mux', port), cpu.mux),
      relay: await side(await nodeProxy('relay', port), cpu.relay),
      // This lets HAProxy copy short messages, where that is cheaper than a splice.
      HAProxy: await side(await haproxy(port, ['splice-auto']), cpu.HAProxy),
      nginx: await side(await nginx(port), cpu.nginx),
      pipe: await side(await nodeProxy('pipe', port), cpu.pipe),
    },
    { turns: 31, unit: 'µs a round trip' },
  );
  for (const ours of ['mux', 'relay'] as const) {
    for (const peer of ['HAProxy', 'nginx', 'pipe'] as const) {
      reportRatio(`${ours}, time of a 64-byte round trip against ${peer}`, samples[ours], samples[peer], { atMost: 1 });
      // The first of each is the warm-up.
      reportRatio(`${ours}, CPU of a 64-byte round trip against ${peer}`, cpu[ours].slice(1), cpu[peer].slice(1));
    }
  }
}
