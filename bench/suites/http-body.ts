// peekBody against raw-body, in a real server. The client is a bare socket, so that nearly all the work is the server's.
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import { connect, type AddressInfo } from 'node:net';
import getRawBody from 'raw-body';
import { peekBody } from 'sockpeek';
import { reportRatio, takeTurns, timePer } from '../support/compare.js';

const limit = 1024 * 1024;

type GetBody = (req: IncomingMessage) => Promise<Buffer>;

for (const [label, size, count] of [
  ['1 KiB', 1024, 3000],
  ['1 MiB', limit, 80],
] as const) {
  let getBody: GetBody;
  let insideCalls = 0;
  const server = createServer(async (req, res) => {
    const start = performance.now();
    const body = await getBody(req);
    insideCalls += performance.now() - start;
    if (body.length !== size) throw new Error(`Got ${body.length} of ${size} bytes`);
    res.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const client = connect({ host: '127.0.0.1', port: (server.address() as AddressInfo).port, noDelay: true });
  const head = `POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: ${size}\r\n\r\n`;
  const request = Buffer.concat([Buffer.from(head), Buffer.alloc(size, 'x')]);

  /** A side that also adds to `calls` the time from the call to its result. */
  const side = (get: GetBody, calls: number[]) => async () => {
    getBody = get;
    insideCalls = 0;
    const time = await timePer(count, async () => {
      for (let i = 0; i < count; i++) {
        client.write(request);
        await once(client, 'data');
      }
    });
    calls.push(insideCalls);
    return time;
  };
  const ours: number[] = [];
  const theirs: number[] = [];
  const samples = await takeTurns(
    {
      peekBody: side((req) => peekBody(req, { limit }), ours),
      'raw-body': side((req) => getRawBody(req, { limit, length: req.headers['content-length']! }), theirs),
    },
    { turns: 21, unit: `ns a request of ${label}` },
  );
  const name = `peekBody of ${label}, time against raw-body`;
  // The first measure of each is the warm-up.
  reportRatio(`${name}, the call`, ours.slice(1), theirs.slice(1), { atMost: 1.1 });
  // This includes the draining of the body that peekBody left.
  reportRatio(`${name}, the whole request`, samples.peekBody, samples['raw-body'], { atMost: 1.1 });
  client.destroy();
  server.close();
}
