// Node's HTTP servers and clients on a pipe that has a security descriptor.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { buffer, text } from 'node:stream/consumers';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { connectPipe } from '../../lib/index.js';
import { owned } from '../support/sockets.js';
import { needsWindowsAddon } from '../windows/support.js';
import { closing, expectBytes, listening, message } from './support.js';

beforeEach(needsWindowsAddon);

describe.each(['toSocket', 'toStream'])('%s', (convert) => {
  /** Gives the pipe's name. Each connection has had its first bytes read ahead. */
  async function serving(server) {
    const listener = await listening({ currentUserOnly: true });
    void (async () => {
      for await (const pipe of listener) {
        await closing(pipe).read(Buffer.alloc(0));
        server.emit('connection', owned(pipe[convert]()));
      }
    })();
    return listener.name;
  }

  async function connect(name) {
    return owned(closing(await connectPipe(name))[convert]());
  }

  function agentFor(name) {
    const agent = new http.Agent({ keepAlive: true, timeout: 50_000 });
    agent.createConnection = (_, done) => void connect(name).then((socket) => done(null, socket), done);
    onTestFinished(() => agent.destroy());
    return agent;
  }

  test('an agent and a server keep one connection alive, until a request asks to close it', async () => {
    const server = http.createServer((request, response) => request.pipe(response)).setTimeout(50_000);
    const closed = [];
    server.on('connection', (socket) => closed.push(once(socket, 'close')));
    const agent = agentFor(await serving(server));
    for (const connection of ['keep-alive', 'keep-alive', 'close']) {
      const request = http.request({ agent, method: 'POST', headers: { connection } });
      request.setNoDelay(true);
      const [response] = await once(request.end(message(300_000)), 'response');
      expectBytes(await buffer(response), message(300_000));
      if (connection !== 'close' && Object.keys(agent.freeSockets).length === 0) await once(agent, 'free');
    }
    expect(await Promise.all(closed)).toHaveLength(1);
  });

  test("a request's timeout fires, and a server's closes the connection", async () => {
    const server = http.createServer();
    const request = http.get({ agent: agentFor(await serving(server)) });
    const [[, response]] = await Promise.all([once(server, 'request'), once(request.setTimeout(20), 'timeout')]);
    response.setTimeout(20);
    expect(await once(request, 'error')).toMatchObject([{ code: 'ECONNRESET' }]);
  });

  test("Node's own client reaches the server", async () => {
    const socketPath = await serving(http.createServer((request, response) => response.end(request.url)));
    const [response] = await once(http.get({ socketPath, path: '/own', agent: false }), 'response');
    expect(await text(response)).toBe('/own');
  });

  test('HTTP/2 works at both ends', async () => {
    const socket = await connect(await serving(http2.createServer((request, response) => request.pipe(response))));
    const session = http2.connect('http://localhost', { createConnection: () => socket });
    onTestFinished(() => session.destroy());
    expectBytes(await buffer(session.request({ ':method': 'POST' }).end(message(300_000))), message(300_000));
  });
});
