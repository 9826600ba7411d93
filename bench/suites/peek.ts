import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { getHeapStatistics } from 'node:v8';
import { peek, peekSync } from 'sockpeek';
import { report, reportRatio, takeTurns, timePer } from '../support/compare.js';

if (process.platform === 'win32') {
  console.log('  not run: the C loop is written for POSIX');
  process.exit();
}

const COUNT = 100_000;
const loop = join(import.meta.dirname, '../peek/recv-loop');
execFileSync('cc', ['-O2', '-o', loop, join(import.meta.dirname, '../../../bench/peek/recv-loop.c')]);

const server = createServer({ pauseOnConnect: true }).listen(0, '127.0.0.1');
await once(server, 'listening');
const client = connect((server.address() as AddressInfo).port, '127.0.0.1').on('error', () => {});
client.write('sixteen bytes...');
const [socket] = (await once(server, 'connection')) as [Socket];
await peek(socket, 16);

const target = Buffer.alloc(16);
function peekSyncLoop(): void {
  for (let i = 0; i < COUNT; i++) if (peekSync(socket, target) !== 16) throw new Error('A short peek');
}

async function peekLoop(): Promise<void> {
  for (let i = 0; i < COUNT; i++) if ((await peek(socket, 16)).length !== 16) throw new Error('A short peek');
}

const time = await takeTurns(
  {
    C: async () => Number(await text(spawn(loop, [String(COUNT)], { stdio: ['ignore', 'pipe', 2, socket] }).stdout!)),
    peekSync: () => timePer(COUNT, peekSyncLoop),
    peek: () => timePer(COUNT, peekLoop),
  },
  { turns: 41, unit: 'ns a call' },
);
reportRatio('peekSync of 16 bytes, time against a C loop', time.peekSync, time.C, { atMost: 1.3 });
reportRatio('await peek of 16 bytes, time against a C loop', time.peek, time.C, { atMost: 3 });

// The smallest object is 16 bytes, so less than one byte a call is no allocation.
const allocated = Array.from({ length: 9 }, () => {
  gc!();
  const before = getHeapStatistics().used_heap_size;
  peekSyncLoop();
  return Math.abs(getHeapStatistics().used_heap_size - before) / COUNT;
});
report('peekSync, heap allocated a call', allocated, ' B', { atMost: 1 });

for (const stream of [socket, client]) stream.destroy();
server.close();
