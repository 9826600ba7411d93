// Accepts connections, peeks at each or leaves it alone, and reports what holding them costs.
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { setTimeout as elapse } from 'node:timers/promises';
import { peek } from 'sockpeek';

export interface Cost {
  /** The JavaScript heap and the addon's own memory are both in here. */
  residentBytes: number;
  heapBytes: number;
  cpuPercent: number;
}

const [mode, count] = [process.argv[2], Number(process.argv[3])];
const sockets: Socket[] = [];

function fail(): never {
  throw new Error('A peek settled');
}

function memory() {
  for (let i = 0; i < 3; i++) gc!();
  return process.memoryUsage();
}

async function measure(): Promise<Cost> {
  // Long enough for every client's byte to arrive, and for any timer that a peek sets to run out.
  await elapse(500);
  const { rss, heapUsed } = memory();
  await elapse(500);
  const [start, before] = [performance.now(), process.cpuUsage()];
  await elapse(1500);
  const { user, system } = process.cpuUsage(before);
  return { residentBytes: rss, heapBytes: heapUsed, cpuPercent: (user + system) / 10 / (performance.now() - start) };
}

const server = createServer({ pauseOnConnect: true }, (socket) => {
  if (mode === 'peek') peek(socket, 4).then(fail, fail);
  if (sockets.push(socket) === count) void measure().then((cost) => process.send!(cost));
});
server.listen({ host: '127.0.0.1', port: 0, backlog: 4096 }, () =>
  process.send!((server.address() as AddressInfo).port),
);
