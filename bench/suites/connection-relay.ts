// What it costs to route a connection by its TLS server name and relay it.
import { readFileSync } from 'node:fs';
import { compareFronts } from '../connections/compare.js';
import { haproxy, hasPeers, nginx, nodeFront, sslh } from '../connections/fronts.js';
import { CLIENT_HELLO, cpuPerConnection, memoryPerConnection, startUpstream } from '../connections/load.js';
import type { Listener } from '../relay/programs.js';
import { reportRatio, takeTurns } from '../support/compare.js';

if (!hasPeers()) process.exit();

const { port } = await startUpstream('answer');
const cpu = await compareFronts(
  {
    mux: () => nodeFront('mux relay', port),
    HAProxy: () => haproxy(port, 1000),
    nginx: () => nginx(port),
    sslh: () => sslh(port),
    'socket.pipe': () => nodeFront('socket.pipe', port),
  },
  (front) => cpuPerConnection(front, CLIENT_HELLO, 2000),
  { unit: 'CPU µs a connection', turns: 5, warmUps: 4 },
);
for (const peer of ['HAProxy', 'nginx', 'sslh', 'socket.pipe'] as const) {
  const target = peer === 'HAProxy' ? { atMost: 1 } : undefined;
  reportRatio(`Relay by TLS server name, CPU a connection against ${peer}`, cpu.mux, cpu[peer], target);
}

// A relayed connection takes two descriptors.
const descriptors = Number(/Max open files\s+(\d+)/.exec(readFileSync('/proc/self/limits', 'latin1'))![1]);
const count = Math.min(10_000, Math.floor(descriptors / 2) - 100);
const keeper = await startUpstream('keep');

/** A new process each time, since neither gives memory back. It has served a few connections before it is measured. */
const memoryOf = (start: () => Promise<Listener>) => async () => {
  const front = await start();
  await memoryPerConnection(front, CLIENT_HELLO, 50);
  const kiB = await memoryPerConnection(front, CLIENT_HELLO, count);
  front.stop();
  return kiB;
};
const memory = await takeTurns(
  {
    mux: memoryOf(() => nodeFront('mux relay', keeper.port)),
    HAProxy: memoryOf(() => haproxy(keeper.port, count + 50)),
  },
  { turns: 3, unit: `resident KiB for each of ${count} idle connections` },
);
reportRatio('Memory of an idle relayed connection against HAProxy', memory.mux, memory.HAProxy, { atMost: 1 });
