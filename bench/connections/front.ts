// The Node programs that are compared. Arguments: the name of one, the port to listen on, and a number that it takes.
import { fork } from 'node:child_process';
import cluster from 'node:cluster';
import http from 'node:http';
import net, { type Server, type Socket } from 'node:net';
import { createMux, parseClientHello, receiveSockets } from 'sockpeek';

const [name, port, number] = process.argv.slice(2) as [keyof typeof fronts, string, string];
const host = '127.0.0.1';
const servername = 'routed.test';
const listen = (server: Server) => void server.listen({ host, port: Number(port), backlog: 4096 });

/** Makes every turn of the event loop take `number` milliseconds, from the first connection until a quiet moment. */
let lastConnection = -Infinity;
let isBusy = false;
function stayBusy(): void {
  lastConnection = performance.now();
  if (!isBusy && Number(number) > 0) work();
}

function work(): void {
  for (const end = performance.now() + Number(number); performance.now() < end;);
  isBusy = performance.now() - lastConnection < 100;
  if (isBusy) setImmediate(work);
}

function answer(socket: Socket): void {
  stayBusy();
  socket.on('error', () => {}).once('data', () => socket.end('ok'));
}

const pages = () => http.createServer((_, res) => (stayBusy(), res.end('ok')));

const fronts = {
  'mux relay': () => listen(createMux({ routes: [{ servername, to: { host, port: Number(number) } }] })),
  'socket.pipe'() {
    const options = { allowHalfOpen: true, noDelay: true };
    const route = (client: Socket, hello: Buffer) => {
      const parsed = parseClientHello(hello);
      if (typeof parsed !== 'object' || parsed.servername !== servername) return void client.destroy();
      const upstream = net.connect({ ...options, host, port: Number(number) });
      upstream.on('error', () => client.destroy()).write(hello);
      client.pipe(upstream).pipe(client);
    };
    listen(
      net.createServer(options, (client) => client.on('error', () => {}).once('data', (hello) => route(client, hello))),
    );
  },

  'mux child': () =>
    listen(createMux({ routes: [{ servername, to: fork(import.meta.filename, ['child', port, number]) }] })),
  child: () => receiveSockets(answer),
  cluster: () => (cluster.isPrimary ? cluster.fork() : listen(net.createServer(answer))),

  'mux http': () =>
    listen(
      createMux({
        routes: [
          { protocol: 'ssh', to: answer },
          { protocol: 'http1', to: pages() },
        ],
      }),
    ),
  http: () => listen(pages()),
};

fronts[name]();
process.on('disconnect', () => process.exit());
