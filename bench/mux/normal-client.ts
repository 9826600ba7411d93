// One request after another, each on a new connection. A wrong or missing answer ends the process with an error.
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Address, serve } from './processes.js';

const PAUSE = 20;
let running = false;
let latencies: Promise<number[]>;

async function keepAsking(address: Address): Promise<number[]> {
  const times = [];
  while (running) {
    const start = performance.now();
    const client = net.connect(address);
    client.write('GET / HTTP/1.1\r\nHost: normal.test\r\nConnection: close\r\n\r\n');
    if (!(await text(client)).endsWith('ok')) throw new Error('The normal client was not served');
    times.push(performance.now() - start);
    await sleep(PAUSE);
  }
  return times;
}

export const calls = serve({
  start(address: Address) {
    running = true;
    latencies = keepAsking(address);
  },
  /** Gives the milliseconds that each request took. */
  stop() {
    running = false;
    return latencies;
  },
});
