// The soak's clients, and the upstream that the mux relays to. The first wrong byte or hang ends this process.
import net from 'node:net';
import { readProxyHeader } from 'sockpeek';
import { listenOnLoopback, serve } from '../mux/processes.js';
import { endings, starvedEndings, type Endings, type Site } from './endings.js';

const AT_ONCE = 64;
const PATIENCE = 60_000;

const turnsOf = (all: Endings) =>
  Object.entries(all).flatMap(([name, [weight, run]]) => Array.from({ length: weight }, () => ({ name, run })));

const upstream = net.createServer({ allowHalfOpen: true, noDelay: true, pauseOnConnect: true }, (socket) => {
  socket.on('error', () => {});
  readProxyHeader(socket).then(
    () => socket.pipe(socket),
    () => socket.destroy(),
  );
});

function fail(name: string, cause: unknown): never {
  throw new Error(`A "${name}" connection failed`, { cause });
}

export const calls = serve({
  listen: () => listenOnLoopback(upstream),
  async run({ site, count, isStarved }: { site: Site; count: number; isStarved: boolean }) {
    const turns = turnsOf(isStarved ? starvedEndings : endings);
    let started = 0;
    async function lane(): Promise<void> {
      while (started < count) {
        const { name, run } = turns[started++ % turns.length]!;
        const timer = setTimeout(fail, PATIENCE, name, 'it hung');
        await run(site).catch((error) => fail(name, error));
        clearTimeout(timer);
      }
    }
    await Promise.all(Array.from({ length: AT_ONCE }, lane));
  },
});
