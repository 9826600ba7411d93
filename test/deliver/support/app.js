// An HTTP application behind a mux or a receiver, which stops on SIGTERM or when its cluster disconnects it. It never
// calls process.exit. On its way out it prints how many requests it began.
import { once } from 'node:events';
import { writeSync } from 'node:fs';
import http from 'node:http';
import { createMux, receiveSockets } from 'sockpeek';

const [front, framework] = process.argv.slice(2);

let begun = 0;
let unfinished = 0;
process.on('exit', () => writeSync(1, String(begun)));

function answer(_, res) {
  begun++;
  unfinished++;
  setTimeout(() => res.end('done', () => unfinished--), 10);
}

// Only sockpeek can end a kept-alive connection in time.
const plainServer = () => http.createServer({ keepAliveTimeout: 600_000 }, answer);

/** Each gives its server, and the way that its users stop it. */
const frameworks = {
  none: () => [plainServer(), () => {}],
  asyncDispose(server = plainServer()) {
    return [server, () => server[Symbol.asyncDispose]()];
  },
  async fastify() {
    const app = (await import('fastify')).default().get('/', (req, reply) => answer(req, reply.hijack().raw));
    await app.ready();
    return [app.server, () => app.close()];
  },
  async nest() {
    const [{ Module }, { NestFactory }] = await Promise.all([import('@nestjs/common'), import('@nestjs/core')]);
    class Empty {}
    Module({})(Empty);
    const app = await NestFactory.create(Empty, { logger: false });
    await app.use(answer).init();
    return [app.getHttpServer(), () => app.close()];
  },
  async 'socket.io'(server = plainServer()) {
    const io = new (await import('socket.io')).Server(server);
    return [server, () => new Promise((resolve, reject) => io.close((error) => (error ? reject(error) : resolve())))];
  },
  async 'http-terminator'(server = plainServer()) {
    const { createHttpTerminator } = await import('http-terminator');
    return [server, createHttpTerminator({ server, gracefulTerminationTimeout: 50_000 }).terminate];
  },
};

const [server, stopApp] = await frameworks[framework]();
const entrance = front === 'mux' ? createMux({ routes: [{ protocol: 'http1', to: server }] }) : receiveSockets(server);
if (front === 'mux') await once(entrance.listen(0, '127.0.0.1'), 'listening');

process.once('SIGTERM', async () => {
  let left;
  server.once('close', () => (left = unfinished));
  entrance.close();
  await stopApp();
  if (framework !== 'none' && left !== 0) throw new Error(`Requests in progress when the server closed: ${left}`);
});
process.send(entrance.address?.() ?? {});
