import cluster from 'node:cluster';
import { EventEmitter, once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startMux } from '../mux/support/mux.js';
import { forkChild } from '../support/programs.js';

const app = new URL('support/app.js', import.meta.url);

/** Clients that ask again and again, half of them on kept-alive connections. They are stopped only by `finish`. */
function startLoad(port) {
  const agent = new http.Agent({ keepAlive: true });
  const progress = new EventEmitter();
  let answered = 0;
  let isRunning = true;
  onTestFinished(() => ((isRunning = false), agent.destroy()));
  const clients = Array.from({ length: 8 }, async (_, i) => {
    while (isRunning) {
      const request = http.get({ host: '127.0.0.1', port, agent: i % 2 === 0 && agent }).on('error', () => {});
      const body = await once(request, 'response')
        .then(([response]) => text(response))
        .catch(() => undefined);
      if (body === 'done') progress.emit(String(++answered));
      else await new Promise((resolve) => setTimeout(resolve, 10));
    }
  });
  return {
    more: (count) => once(progress, String(answered + count)),
    finish: () => ((isRunning = false), Promise.all(clients).then(() => answered)),
  };
}

/** Resolves when the process has exited by itself, with the count of requests that it began. */
async function begunBy(child) {
  const [begun, errors, exit] = await Promise.all([text(child.stdout), text(child.stderr), once(child, 'exit')]);
  expect({ errors, exit }).toEqual({ errors: '', exit: [0, null] });
  return Number(begun);
}

describe.skipIf(process.platform === 'win32')(
  'under load every begun request is answered, and the process exits',
  () => {
    // Windows has no SIGTERM to catch, and its cluster workers accept for themselves.
    test.each([
      ['mux', 'none'],
      ['mux', 'asyncDispose'],
      ['mux', 'fastify'],
      ['mux', 'nest'],
      ['mux', 'socket.io'],
      ['mux', 'http-terminator'],
      ['receiver', 'asyncDispose'],
      ['receiver', 'fastify'],
    ])('on SIGTERM, with a %s, stopped through %s', async (front, framework) => {
      const child = forkChild(app, [front, framework], { silent: true });
      const begun = begunBy(child);
      const [own] = await once(child, 'message');
      const load = startLoad(own.port ?? (await startMux({ routes: [{ to: child }] })).address.port);
      await load.more(30);
      child.kill('SIGTERM');
      expect(await begun).toBe(await load.finish());
    });

    test.each(['mux', 'receiver'])("in a cluster's rolling restart, with a %s in each worker", async (front) => {
      cluster.setupPrimary({ exec: fileURLToPath(app), args: [front, 'none'], execArgv: [], silent: true });
      const workers = [];
      const counts = [];
      async function addWorker() {
        const worker = cluster.fork();
        onTestFinished(() => void worker.process.kill('SIGKILL'));
        counts.push(begunBy(worker.process));
        const [own] = await once(worker, 'message');
        workers.push(worker);
        return own;
      }
      const own = await addWorker();
      const load = startLoad(own.port ?? (await startMux({ routes: [{ choose: () => workers }] })).address.port);
      await load.more(30);
      await addWorker();
      workers.shift().disconnect();
      await counts[0];
      await load.more(30);
      workers[0].disconnect();
      const [first, second] = await Promise.all(counts);
      expect(first + second).toBe(await load.finish());
    });
  },
);
