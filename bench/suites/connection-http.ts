// What a mux adds to, or takes off, an HTTP/1 server in the same process when every request has its own connection.
import { compareFronts } from '../connections/compare.js';
import { nodeFront } from '../connections/fronts.js';
import { connectionsPerSecond, cpuPerConnection, HTTP_REQUEST } from '../connections/load.js';
import { reportRatio } from '../support/compare.js';

const fronts = (turnMs: number) => ({
  mux: () => nodeFront('mux http', turnMs),
  bare: () => nodeFront('http', turnMs),
});

const cpu = await compareFronts(fronts(0), (front) => cpuPerConnection(front, HTTP_REQUEST, 2000), {
  unit: 'CPU µs a connection',
  turns: 7,
  warmUps: 5,
});
reportRatio('HTTP/1 in this process, CPU a connection against a bare http.Server', cpu.mux, cpu.bare, { atMost: 0.95 });

const rate = await compareFronts(fronts(5), (front) => connectionsPerSecond(front, HTTP_REQUEST), {
  unit: 'connections a second',
  turns: 2,
  warmUps: 0,
});
const name = 'HTTP/1 connections a second when turns take 5 ms, against a bare http.Server';
reportRatio(name, rate.mux, rate.bare, { atLeast: 8 });
