// Runs each program of docs/recipes.md against real clients. Only the port numbers are changed.
import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import tls from 'node:tls';
import { gzipSync } from 'node:zlib';
import { Client, credentials as grpcCredentials } from '@grpc/grpc-js';
import { io } from 'socket.io-client';
import { expect, onTestFinished, test } from 'vitest';
import { listen, owned, readToEnd } from '../support/sockets.js';
import { host, openWebSocket, overHttp1, overHttp2, overTcp, trusting } from './support/clients.js';
import { blocksOf, isProgram, programsUnder, replaceOnce, runSample, startSample } from './support/samples.js';

const PAGE = 'docs/recipes.md';
const tested = new Set();

/** Declares a test of the programs under a heading. `body` gets them, and then the test's context. */
function recipe(heading, behaviour, body) {
  tested.add(heading);
  test(`${heading}: ${behaviour}`, async (context) => body(await programsUnder(PAGE, heading), context));
}

recipe('Graceful shutdown', 'finishes a request, closes the rest, and exits', async ([code], context) => {
  context.skip(process.platform === 'win32', 'Windows cannot send a process SIGTERM');
  const { port, child, ended, output } = await startSample(code);
  const webSocket = await openWebSocket(port);
  const agent = owned(new http.Agent({ keepAlive: true }));
  const request = http.request({ host, port, agent, method: 'POST' });
  request.write('before, ');
  const [response] = await once(request, 'response');
  expect(await overHttp1(port, { agent })).toBe('200');

  child.kill('SIGTERM');
  expect((await once(webSocket, 'close'))[0]).toBe(1001);
  expect(output.stdout).not.toContain('Every connection has ended');
  request.end('after');
  expect(await text(response)).toBe('before, after');
  expect(await ended).toEqual([0, null]);
  expect(output).toEqual({ stdout: expect.stringContaining('Every connection has ended'), stderr: '' });
});

recipe('A child that is respawned', 'a client that comes in between waits for the next child', async ([code]) => {
  const { port, printed } = await startSample(code);
  const servedBy = async () => Number(/^200 Served by (\d+)$/.exec(await overHttp1(port))[1]);
  const first = await servedBy();
  process.kill(first, 'SIGKILL');
  await printed(/The child has gone/);
  const second = await servedBy();
  expect(second).not.toBe(first);
  expect(await servedBy()).toBe(second);
});

recipe('TLS and then routing', 'routes by the name, and by the protocol inside', async ([code]) => {
  const broker = await listen(net.createServer((socket) => socket.once('data', (data) => socket.end(`Got ${data}`))));
  const { port } = await startSample(replaceOnce(code, 'port: 1883', `port: ${broker.port}`));
  expect(await overHttp1(port, { secure: true })).toBe('200 HTTP/1.1 for localhost');
  expect(await overHttp2(port, { secure: true })).toBe('200 HTTP/2.0 for localhost');
  const client = owned(tls.connect({ host, port, ...trusting, servername: 'mqtt.example.test' }));
  client.write('plaintext');
  expect(await text(client)).toBe('Got plaintext');
});

recipe('Sticky sessions for socket.io', 'a session stays on one worker, polling or upgraded', async ([code]) => {
  const { port } = await startSample(code, { WORKERS: '2' });
  async function workerOf(localAddress) {
    // With no keep-alive, each poll is a connection that has to find the session again.
    const socket = io(`http://${host}:${port}`, {
      agent: new http.Agent({ localAddress }),
      forceNew: true,
      reconnection: false,
    });
    onTestFinished(() => void socket.close());
    const upgraded = new Promise((resolve) => socket.io.engine.once('upgrade', resolve));
    const pid = await socket.emitWithAck('who');
    await upgraded;
    expect(await socket.emitWithAck('who')).toBe(pid);
    return pid;
  }
  // Only Linux is sure to have more than one loopback address.
  const addresses = process.platform === 'linux' ? [1, 2, 3, 4, 5, 6].map((last) => `127.0.0.${last}`) : [host];
  const pids = await Promise.all(addresses.map(workerOf));
  expect(await Promise.all(addresses.map(workerOf))).toEqual(pids);
  expect(new Set(pids).size).toBe(Math.min(addresses.length, 2));
});

recipe('Moving from httpolyglot', 'the programs before and after give the same answers', async (programs) => {
  expect(programs).toHaveLength(2);
  for (const code of programs) {
    const { port } = await startSample(code);
    expect(await overHttp1(port)).toBe('200 HTTP/1.1 in the clear');
    expect(await overHttp2(port)).toBe('200 HTTP/2.0 in the clear');
    expect(await overHttp1(port, { secure: true })).toBe('200 HTTP/1.1 over TLS');
    expect(await overHttp2(port, { secure: true })).toBe('200 HTTP/2.0 over TLS');
    expect(await overTcp(port, 'SSH-2.0-Test\r\n')).toMatch(/^HTTP\/1.1 400 /);
  }
});

recipe('Express', 'answers HTTP and HTTPS on one port', async ([code]) => {
  const { port } = await startSample(code);
  expect(await overHttp1(port)).toBe('200 Hello from Express over http');
  expect(await overHttp1(port, { secure: true })).toBe('200 Hello from Express over https');
});

for (const framework of ['Fastify', 'Koa', 'Hono', 'Nest']) {
  recipe(framework, 'answers through the mux', async ([code]) => {
    const { port } = await startSample(code);
    expect(await overHttp1(port)).toBe(`200 Hello from ${framework}`);
  });
}

recipe('ws', 'answers a WebSocket and a plain request', async ([code]) => {
  const { port } = await startSample(code);
  const client = await openWebSocket(port);
  client.send('hello');
  expect(String((await once(client, 'message'))[0])).toBe('You said hello');
  expect(await overHttp1(port)).toBe('200 Hello from HTTP');
});

recipe('gRPC', 'answers a call beside HTTP/1, and shuts down as the page says', async ([code]) => {
  const stopAtEndOfInput = `process.stdin.resume().on('end', () => { mux.close(); grpc.tryShutdown(() => {}); });`;
  const { port, child, ended } = await startSample(code + stopAtEndOfInput);
  const client = new Client(`${host}:${port}`, grpcCredentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  onTestFinished(() => client.close());
  const reply = await new Promise((resolve) => {
    client.makeUnaryRequest('/demo.Greeter/Hello', Buffer.from, String, 'Ada', (error, value) =>
      resolve(error ?? value),
    );
  });
  expect(reply).toBe('Hello, Ada');
  expect(await overHttp1(port)).toBe('200 Hello from HTTP');
  child.stdin.end();
  expect(await ended).toEqual([0, null]);
});

recipe('Decompress input only if it is gzip', 'copies plain, compressed and short input', async ([code]) => {
  for (const [input, stdout] of [
    ['some text', 'some text'],
    [gzipSync('some text'), 'some text'],
    ['x', 'x'],
  ]) {
    expect(await runSample(code, { input })).toMatchObject({ stdout, stderr: '', code: 0 });
  }
});

recipe(
  'Read length-prefixed frames',
  'answers whole frames, and drops a client that is over the limit',
  async ([code]) => {
    const { port } = await startSample(code);
    function frame(size, body = Buffer.alloc(size)) {
      const head = Buffer.alloc(4);
      head.writeUInt32BE(size);
      return Buffer.concat([head, body]);
    }
    const greedy = owned(net.connect({ host, port }));
    greedy.write(frame(2 ** 30, Buffer.alloc(0)));
    expect(await readToEnd(greedy)).toHaveLength(0);
    const frames = Buffer.concat([frame(3), frame(0), frame(200_000)]);
    expect(await overTcp(port, frames)).toBe('Got 3 bytes\nGot 0 bytes\nGot 200000 bytes\n');
  },
);

recipe('Route by a first line', 'the child gets all but the line', async ([code]) => {
  const { port } = await startSample(code);
  expect(await overTcp(port, 'green\n').catch(() => '')).toBe('');
  expect(await overTcp(port, 'red\nthe rest')).toBe('red echoes: the rest');
  expect(await overTcp(port, 'blue\r\nmore\nlines')).toBe('blue echoes: more\nlines');
});

recipe("Check a webhook's signature", 'only a signed body reaches the parser', async ([code]) => {
  const { port } = await startSample(code, { WEBHOOK_SECRET: 'secret' });
  const body = '{ "event":  "push" }';
  function post(key) {
    const signature = createHmac('sha256', key).update(body).digest('hex');
    const headers = { 'content-type': 'application/json', 'x-signature': signature };
    return overHttp1(port, { method: 'POST', headers, body });
  }
  expect(await post('secret')).toBe('200 {"handled":"push"}');
  expect(await post('wrong')).toBe('401 Unauthorized');
  expect(await overHttp1(port, { method: 'POST', body })).toBe('401 Unauthorized');
});

test('every program on the page has a test', () => {
  const headings = blocksOf(PAGE)
    .filter(isProgram)
    .map(({ heading }) => heading);
  expect(new Set(headings)).toEqual(tested);
});
