// What it costs to sniff a connection and send it to a child. node:cluster sends its connections without a look.
import { compareFronts } from '../connections/compare.js';
import { nodeFront } from '../connections/fronts.js';
import { CLIENT_HELLO, connectionsPerSecond, cpuPerConnection } from '../connections/load.js';
import { reportRatio } from '../support/compare.js';

const fronts = (turnMs: number) => ({
  mux: () => nodeFront('mux child', turnMs),
  cluster: () => nodeFront('cluster', turnMs),
});

const cpu = await compareFronts(fronts(0), (front) => cpuPerConnection(front, CLIENT_HELLO, 2000), {
  unit: "the parent's CPU µs a connection",
  turns: 5,
  warmUps: 4,
});
reportRatio('Sniff and hand off, CPU a connection against node:cluster', cpu.mux, cpu.cluster, { atMost: 0.6 });

const rate = await compareFronts(fronts(5), (front) => connectionsPerSecond(front, CLIENT_HELLO), {
  unit: 'connections a second',
  turns: 2,
  warmUps: 0,
});
const name = 'Connections a second to a child whose turns take 5 ms, against node:cluster';
reportRatio(name, rate.mux, rate.cluster, { atLeast: 10 });
