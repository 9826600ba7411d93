// Sends every connection of one session to the same cluster worker, so that the session can live in its memory. The
// primary sees the first request line and then leaves the connection altogether.
import cluster from 'node:cluster';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { createMux, receiveSockets } from 'sockpeek';

const sessionOf = (target = '') => new URLSearchParams(target.split('?')[1]).get('session') ?? '';

if (cluster.isPrimary) {
  const workers = [cluster.fork(), cluster.fork()];
  await Promise.all(workers.map((worker) => once(worker, 'online')));
  const workerFor = (key: string) =>
    workers[createHash('sha256').update(key).digest().readUInt32BE() % workers.length]!;

  const mux = createMux({
    routes: [
      {
        protocol: 'http1',
        choose: ({ sniffed }) => workerFor(sessionOf('target' in sniffed ? sniffed.target : '')),
      },
    ],
  });
  await once(mux.listen(0, '127.0.0.1'), 'listening');
  const { port } = mux.address() as AddressInfo;

  for (const session of ['ada', 'grace', 'ada', 'grace', 'ada']) {
    const [response] = await once(
      http.get(`http://127.0.0.1:${port}/?session=${session}`, { agent: false }),
      'response',
    );
    console.log(await text(response));
  }
  mux.close();
  cluster.disconnect();
} else {
  const visits = new Map<string, number>();
  const server = http.createServer((req, res) => {
    const session = sessionOf(req.url);
    visits.set(session, (visits.get(session) ?? 0) + 1);
    res.end(`${session}: visit ${visits.get(session)} on worker ${cluster.worker?.id}`);
  });
  receiveSockets(server);
}
