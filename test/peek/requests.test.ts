// A server drains a request that was answered and never read. A peek changes nothing about that.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { expect, onTestFinished, test } from 'vitest';
import { peek } from '../../lib/index.js';
import { listen, readToEnd, turns } from '../support/sockets.js';
import { text } from './support.js';

async function http1Request() {
  const server = http.createServer();
  const client = http.request({ ...(await listen(server)), method: 'POST', headers: { connection: 'keep-alive' } });
  client.on('error', () => {}).flushHeaders();
  client.on('response', (response) => response.resume());
  const [request, response] = await once(server, 'request');
  return { client, request, answer: () => once(response.end(), 'finish') };
}

async function http2Request(event) {
  const server = http2.createServer();
  const session = http2.connect(`http://127.0.0.1:${(await listen(server)).port}`).on('error', () => {});
  onTestFinished(() => session.destroy());
  const client = session.request({ ':method': 'POST' }).on('error', () => {});
  const [request, response] = await once(server, event);
  const answered = once(client.resume(), 'end');
  function answer() {
    if (event === 'stream') request.respond();
    (event === 'stream' ? request : response).end('ok');
    return answered;
  }
  return { client, request, answer };
}

const kinds = {
  'an HTTP/1 request': http1Request,
  'an HTTP/2 request': () => http2Request('request'),
  'an HTTP/2 stream': () => http2Request('stream'),
};

test.for(Object.keys(kinds))('a slow reader of %s that a peek has buffered outlasts the answer', async (kind) => {
  const { client, request, answer } = await kinds[kind]();
  const peeked = peek(request, 100);
  client.end('body');
  expect(await text(peeked)).toBe('body');
  const chunks = [];
  request.pause().on('data', (chunk) => chunks.push(chunk));
  // With or without a peek, HTTP/1 drains a request whose reader has not started.
  if (kind === 'an HTTP/1 request') request.read(1);
  await answer();
  await turns();
  await once(request.resume(), 'end');
  expect(chunks.join('')).toBe('body');
});

test.for(Object.keys(kinds))('a peek at %s that still waits outlasts the answer', async (kind) => {
  const { client, request, answer } = await kinds[kind]();
  const peeked = peek(request, 4);
  await answer();
  await turns();
  client.end('body');
  expect(await text(peeked)).toBe('body');
  expect(await text(readToEnd(request))).toBe('body');
});

test.for(Object.keys(kinds).flatMap((kind) => ['before', 'after'].map((when) => [kind, when])))(
  '%s that is peeked at and never read closes, if answered %s the peek resolves',
  async ([kind, when]) => {
    const { client, request, answer } = await kinds[kind]();
    const closed = once(request, 'close');
    const peeked = peek(request, 4);
    if (when === 'before') await answer();
    client.end('body'.padEnd(300_000));
    expect(await text(peeked)).toBe('body');
    if (when === 'after') await answer();
    await closed;
  },
);
