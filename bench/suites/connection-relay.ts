// What it costs to route a connection by its TLS server name and relay it.
import { readFileSync } from 'node:fs';
import { compareFronts } from '../connections/compare.js';
import { haproxy, hasPeers, nginx, nodeFront, sslh } from '../connections/fronts.js';
import { CLIENT_HELLO, cpuPerConnection, memoryPerConnection, startUpstream } from '../connections/load.js';
import type { Listener } from '../relay/programs.js';
import { reportRatio, takeTurns } from '../support/compare.js';

if (!hasPeers()) process.exit();

const { port } = await startUpstream('answer');
const mux = () => nodeFront('mux relay', port);
const plan = { unit: 'CPU µs a connection', turns: 7, warmUps: 4 };
const against = (peer: string) => `Relay by TLS server name, CPU a connection against ${peer}`;

const cpu = await compareFronts(
  { mux, HAProxy: () => haproxy(port, 1000), nginx: () => nginx(port), pipe: () => nodeFront('socket.pipe', port) },
  (front) => cpuPerConnection(front, CLIENT_HELLO, 2000),
  plan,
);
reportRatio(against('HAProxy'), cpu.mux, cpu.HAProxy, { atMost: 1 });
reportRatio(against('nginx'), cpu.mux, cpu.nginx);
reportRatio(against('socket.pipe'), cpu.mux, cpu.pipe);

// sslh's backlog is fixed at 50, and a client that overflows it waits a second to try again.
const few = await compareFronts(
  { mux, sslh: () => sslh(port) },
  (front) => cpuPerConnection(front, CLIENT_HELLO, 2000, 48),
  plan,
);
reportRatio(against('sslh'), few.mux, few.sslh);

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
