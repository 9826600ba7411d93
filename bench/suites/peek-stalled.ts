import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import type { Cost } from '../peek/stalled-server.js';
import { nextMessage, start } from '../support/children.js';
import { report } from '../support/compare.js';

const COUNT = 10_000;
// V8 doubles its nursery in steps of up to 16 MiB, which would swamp the cost of the sockets. Both sides get a fixed one.
const FLAGS = ['--max-semi-space-size=1'];

async function costOf(mode: 'peek' | 'none'): Promise<Cost> {
  const server = start(new URL('../peek/stalled-server.js', import.meta.url), [mode, String(COUNT)], FLAGS);
  const port = await nextMessage<number>(server);
  const cost = nextMessage<Cost>(server);
  const clients: Socket[] = [];
  while (clients.length < COUNT) {
    const batch = Array.from({ length: 100 }, () => connect(port, '127.0.0.1').on('error', () => {}));
    for (const client of batch) client.write('x');
    await Promise.all(batch.map((client) => once(client, 'connect')));
    clients.push(...batch);
  }
  await cost;
  server.kill();
  await once(server, 'exit');
  for (const client of clients) client.destroy();
  return cost;
}

const turns: [Cost, Cost][] = [];
for (let turn = 0; turn < 5; turn++) turns.push([await costOf('peek'), await costOf('none')]);

const more = (key: keyof Cost, per: number) => turns.map(([peek, none]) => (peek[key] - none[key]) / per);
const name = '10,000 peeks that hold 1 of 4 bytes';
report(`${name}, CPU over the same sockets alone`, more('cpuPercent', 1), '% of a core', { atMost: 1 });
report(`${name}, heap for each`, more('heapBytes', COUNT * 1024), ' KiB', { atMost: 1.5 });
report(`${name}, resident memory for each`, more('residentBytes', COUNT * 1024), ' KiB', { atMost: 1.5 });
