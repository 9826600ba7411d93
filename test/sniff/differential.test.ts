// Whatever one of Node's servers serves directly, it serves through a mux.
import http from 'node:http';
import tls from 'node:tls';
import { expect, test } from 'vitest';
import { createMux } from '../../lib/index.js';
import {
  alpnExtension,
  bytesOf,
  extension,
  helloMessage,
  records,
  sniExtension,
  vector,
  versionsExtension,
} from '../support/openings.js';
import { listen } from '../support/sockets.js';
import { credentials } from '../support/tls.js';
import { exchange, variants } from './support/variants.js';

/** `served` gives what a reply says if the client was served, and otherwise undefined. */
async function expectSameOutcomes(makeServer, routeTo, openings, served) {
  const direct = await listen(makeServer());
  const mux = await listen(createMux({ routes: [routeTo(makeServer())] }));
  const differences = [];
  let servedCount = 0;
  for (const bytes of openings) {
    const [expected, actual] = (await Promise.all([exchange(direct, bytes), exchange(mux, bytes)])).map(served);
    if (expected !== undefined) servedCount++;
    if (actual !== expected) differences.push({ sent: bytes.toString('latin1'), expected, actual });
  }
  expect(differences).toEqual([]);
  expect(servedCount).toBeGreaterThan(openings.length / 10);
  expect(servedCount).toBeLessThan(openings.length);
}

/** A handler waits for the whole verdict, where a route to the server itself is taken on the first bytes. */
const afterVerdict = (protocol) => (server) => ({
  protocol,
  to(socket) {
    server.emit('connection', socket);
    if (protocol === 'http1') socket.resume();
  },
});

const mutated = variants(
  [
    'GET /a?b HTTP/1.1\r\nAccept: */*\r\nHost: a.test\r\n\r\n',
    'POST http://u@a.test:81/ HTTP/1.0\r\nContent-Length: 0\r\n\r\n',
    '\r\nOPTIONS * HTTP/2.0\r\nA:\r\nhost:\ta.test \r\nHost: b.test\r\n\r\n',
    'GET /\r\nHost: a.test\r\n\r\n',
    'CONNECT a.test:443 HTTP/1.1\r\n\r\n',
    'CONNECT a.test:443\r\n\r\n',
    'CONNECT \r\n\r\n',
    'DESCRIBE rtsp://a.test/ RTSP/1.0\r\n\r\n',
    'SOURCE / ICE/1.0\r\n\r\n',
  ],
  [' ', '  ', '\t', '\r', '\n', '\r\n', '\r\n ', '\0', '\x1b', '\x7f', '\xff', ':', '@', '/', '*', '0', '9'],
);

const requests = [...mutated, ...http.METHODS.map((method) => bytesOf(`${method} /\r\n\r\n`))];

function httpServer(options) {
  const describe = ({ method, url, headers }) => `served ${JSON.stringify([method, url, headers.host])}\n`;
  return http
    .createServer({ requireHostHeader: false, ...options }, (request, response) => response.end(describe(request)))
    .on('connect', (request, socket) =>
      socket
        .on('error', () => {})
        .resume()
        .end(describe(request)),
    );
}

const firstRequest = (reply) => /served .*/.exec(reply)?.[0];

test('every request that an HTTP server accepts is sniffed as HTTP/1', async () => {
  const namingHttp = requests.filter((request) => !/ (RTSP|ICE)\//.test(request.toString('latin1')));
  // llhttp 8 lets a header's name hold a space. That allows request smuggling, so it is not followed.
  const isLax = (request) => parseInt(process.versions.llhttp) < 9 && /\n\w+ [\w ]*:/.test(request.toString('latin1'));
  const openings = namingHttp.filter((request) => !isLax(request));
  await expectSameOutcomes(httpServer, afterVerdict('http1'), openings, firstRequest);
});

test('every request that the insecure HTTP parser accepts reaches its server', async () => {
  const makeServer = () => httpServer({ insecureHTTPParser: true });
  await expectSameOutcomes(makeServer, (to) => ({ protocol: 'http1', to }), requests, firstRequest);
});

test('every hello that a TLS server accepts is sniffed as TLS', async () => {
  const needed = [extension(10, vector(2, '\0\x17')), extension(13, vector(2, '\x04\x03'))];
  const message = (...extensions) => helloMessage({ sessionId: '', extensions: [...needed, ...extensions] });
  const usual = message(sniExtension('example.test'), alpnExtension('h2', 'x'), versionsExtension(0x0303, 0x0302));
  const empty = (type) => bytesOf([type], '\x03\x01\0\0');
  const hellos = variants(
    [
      records(usual),
      records(usual, 20),
      bytesOf(empty(20), empty(22), records(usual.subarray(0, 2)), empty(22), records(usual.subarray(2))),
      bytesOf(...Array(32).fill(empty(22)), records(usual)),
      ...['', 'a b', '\r\n\x7f', '\xc3\x28\xff', 'a\0b', 'a'.repeat(255)].map((name) =>
        records(message(sniExtension(name))),
      ),
      records(message(sniExtension('a.test', 'b.test'))),
    ],
    ['\0', '\x01', '\x03', ' ', '\n', '\x80', '\xff', '\0\0', '\x16\x03\x01\0\0'],
  );
  const serverHello = (reply) => (reply[0] === '\x16' && reply[5] === '\x02' ? 'ServerHello' : undefined);
  await expectSameOutcomes(() => tls.createServer(credentials), afterVerdict('tls'), hellos, serverHello);
});
