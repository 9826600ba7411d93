// Clients drip a ClientHello a byte at a time into a mux in this process, while a normal client asks for pages.
import http from 'node:http';
import net from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { createMux } from 'sockpeek';
import type { calls as dripperCalls } from '../mux/drippers.js';
import type { calls as normalCalls } from '../mux/normal-client.js';
import { listenOnLoopback, startRemote } from '../mux/processes.js';
import { report, reportRatio, takeTurns } from '../support/compare.js';

const drippers = startRemote<typeof dripperCalls>(new URL('../mux/drippers.js', import.meta.url));
const normal = startRemote<typeof normalCalls>(new URL('../mux/normal-client.js', import.meta.url));
const pages = http.createServer((_, res) => res.end('ok'));

/** With `onSockets`, Node accepts each connection and the mux is given a `net.Socket`, as it is off Linux. */
async function drip(count: number, maxUndecided: number | undefined, onSockets = false) {
  let [routed, evicted] = [0, 0];
  const mux = createMux({
    timeout: Infinity,
    maxUndecided,
    routes: [
      { protocol: 'http1', to: pages },
      { servername: 'slow.test', to: (socket) => (routed++, socket.destroy()) },
    ],
  });
  mux.on('connectionError', (error, _, reason) => {
    if (reason !== 'evicted') throw error;
    evicted++;
  });
  const front = onSockets
    ? net.createServer({ pauseOnConnect: true }, (socket) => mux.emit('connection', socket))
    : mux;
  const address = await listenOnLoopback(front);
  await normal.call('start', address);
  const before = process.cpuUsage();
  const length = await drippers.call('connect', { address, count });
  for (let offset = 0; offset < length; offset++) {
    await drippers.call('drip', offset);
    // The mux gets time to look at this byte before the next comes.
    for (let i = 0; i < count / 25; i++) await nextTurn();
  }
  await drippers.call('closed');
  const { user, system } = process.cpuUsage(before);
  const latencies = await normal.call('stop');
  front.close();
  if (routed + evicted !== count) throw new Error(`Of ${count} clients, ${routed} were routed and ${evicted} evicted`);
  return { cpu: (user + system) / count, latencies, evicted, length };
}

function reportLatency(name: string, latencies: number[]): void {
  report(`a normal request beside ${name}`, latencies, ' ms');
  report(`the slowest request beside ${name}`, [Math.max(...latencies)], ' ms');
}

await drip(1000, Infinity);
const before = await drip(1000, Infinity);
const many = await drip(10_000, Infinity);
const after = await drip(1000, Infinity);
const capped = await drip(10_000, undefined);

const costs = [before, many, after].map(({ cpu }) => Math.round(cpu)).join(', ');
console.log(`  µs of CPU for a hello of ${many.length} bytes, among 1,000, 10,000 and 1,000 clients: ${costs}`);
reportRatio('CPU a dripping client, 10,000 against 1,000', [many.cpu, many.cpu], [before.cpu, after.cpu], {
  atMost: 1.5,
});
reportLatency('1,000 dripping clients', [...before.latencies, ...after.latencies]);
reportLatency('10,000 dripping clients', many.latencies);
console.log(`  With the default maxUndecided, ${capped.evicted} were evicted, and no normal request failed`);
reportLatency('10,000 dripping clients, with the default cap', capped.latencies);

const slowest = (onSockets: boolean) => async () => Math.max(...(await drip(10_000, Infinity, onSockets)).latencies);
const { bare, sockets } = await takeTurns(
  { bare: slowest(false), sockets: slowest(true) },
  { turns: 3, unit: 'ms for the slowest request' },
);
const name = "A prompt client's slowest request beside 10,000 dripping ones, against the mux on net.Sockets";
reportRatio(name, bare, sockets, { atMost: 0.1 });
for (const { child } of [drippers, normal]) child.disconnect();
