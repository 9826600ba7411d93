import { once } from 'node:events';
import net, { type AddressInfo, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { peek } from 'sockpeek';
import { report, reportRatio, takeTurns, timePer } from '../support/compare.js';
import { onlyOnWindows, system } from '../windows/support.js';

onlyOnWindows();

const server = net.createServer({ pauseOnConnect: true });
await once(server.listen(0, '127.0.0.1'), 'listening');
const { port } = server.address() as AddressInfo;

interface Batch {
  /** The accepted ends, none of which has been read or peeked. */
  sockets: Socket[];
  close(): Promise<unknown>;
}

/** Opens `count` connections, which is twice as many sockets, and sends `greeting` over each. */
async function connect(count: number, greeting = ''): Promise<Batch> {
  const sockets: Socket[] = [];
  const peers: Socket[] = [];
  for (let i = 0; i < count; i++) {
    const peer = net.connect(port, '127.0.0.1').on('error', () => {});
    const [[socket]] = await Promise.all([once(server, 'connection'), once(peer, 'connect')]);
    if (greeting !== '') await new Promise((resolve) => peer.write(greeting, resolve));
    sockets.push(socket as Socket);
    peers.push(peer);
  }
  const close = () => Promise.all([...sockets, ...peers].map((socket) => once(socket.resetAndDestroy(), 'close')));
  return { sockets, close };
}

const FRESH = 25;

/** Microseconds for the first peek at a socket, which has to find its SOCKET, while `open` sockets exist. */
async function firstPeek(open: number): Promise<number> {
  const crowd = await connect(open / 2 - FRESH);
  const times: number[] = [];
  for (let round = 0; round < 9; round++) {
    const fresh = await connect(FRESH, 'ping');
    const peekAll = async () => {
      for (const socket of fresh.sockets) await peek(socket, 4);
    };
    times.push(await timePer(FRESH, peekAll));
    await fresh.close();
  }
  await crowd.close();
  return times.toSorted((a, b) => a - b)[4]! / 1000;
}

const samples = await takeTurns(
  { few: () => firstPeek(50), many: () => firstPeek(5000) },
  { turns: 5, unit: 'µs a first peek' },
);
reportRatio(`${system}: first peek with 5,000 sockets open, time against 50`, samples.many, samples.few, {
  atMost: 1.5,
});

/** Reports this process's CPU while 1,000 peeks for 4 bytes have had only `greeting`. */
async function stalled(label: string, greeting: string, kernelOnly: boolean): Promise<void> {
  const batch = await connect(1000, greeting);
  const peeks = Promise.allSettled(batch.sockets.map((socket) => peek(socket, 4, { kernelOnly })));
  // Until polling has backed off as far as it goes.
  await sleep(3000);
  const shares: number[] = [];
  for (let i = 0; i < 3; i++) {
    const [start, before] = [performance.now(), process.cpuUsage()];
    await sleep(2000);
    const { user, system: kernel } = process.cpuUsage(before);
    shares.push((user + kernel) / 10 / (performance.now() - start));
  }
  report(`${system}: CPU of 1,000 stalled peeks, ${label}`, shares, '% of a core', { atMost: 2 });
  await batch.close();
  await peeks;
}

await stalled('no byte yet', '', false);
await stalled('1 byte of 4', 'p', false);
await stalled('1 byte of 4, kernelOnly', 'p', true);
server.close();
