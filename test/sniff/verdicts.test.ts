import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { Sniffer } from '../../lib/sniff/sniffer.js';
import { bytesOf, helloMessage, openings, postQuantumMessage, records, uint } from '../support/openings.js';
import { root } from '../support/programs.js';
import { drive, offsets, sniffBytes } from './support/drive.js';
import { targets } from './support/fuzz-targets.js';

function expectHoweverCut(bytes, verdict) {
  expect(sniffBytes(bytes)).toStrictEqual(verdict);
  expect(sniffBytes(bytes, { cuts: offsets(bytes) })).toStrictEqual(verdict);
  expect(sniffBytes(bytesOf(bytes, '\0\xff\r\r'), { ended: true })).toStrictEqual(verdict);
  const answers = new Set(offsets(bytes).map((cut) => JSON.stringify(sniffBytes(bytes, { cuts: [cut] }))));
  expect([...answers].map((answer) => JSON.parse(answer))).toEqual(bytes.length > 1 ? [verdict] : []);
}

test.for(openings)('%s has one verdict, cut at any offset', ([, bytes, verdict]) => expectHoweverCut(bytes, verdict));

test.for([1, 3, 100])('a post-quantum hello in records of %i bytes gives its name and protocols', (size) => {
  const bytes = records(postQuantumMessage(), size);
  const verdict = { protocol: 'tls', servername: 'pq.example.test', alpn: ['h2', 'http/1.1'] };
  expect(sniffBytes(bytes)).toEqual(verdict);
  expect(sniffBytes(bytes, { cuts: offsets(bytes) })).toEqual(verdict);
});

test('captured openings of real clients have their verdict, cut at any offset', (context) => {
  const file = join(root, '../shared/openings/openings.json');
  context.skip(!existsSync(file), 'the captures in ../shared/openings/ are not here');
  const captures = JSON.parse(readFileSync(file, 'utf8'));
  expect(captures.length).toBeGreaterThan(0);
  for (const { source, hex, protocol, servername, alpn } of captures) {
    const bytes = Buffer.from(hex, 'hex');
    const verdict = sniffBytes(bytes);
    expect(verdict.protocol, source).toBe(protocol);
    expect([verdict.servername, verdict.alpn], source).toEqual([servername ?? undefined, alpn]);
    if (protocol === 'http1') expect(verdict.host, source).toBe(/^Host: (.*)\r$/m.exec(bytes.toString())[1]);
    expectHoweverCut(bytes, verdict);
  }
});

test.for([
  ['a byte that starts nothing', '\x01'],
  ['a line of text', 'hello world\r\n'],
  ['an inline command that any protocol could have', 'INFO\r\n'],
  ['too short a length for SSLv2', '\x80\x01'],
  ['too short a length for RDP', '\x03\0\0\x04'],
  ['too long a length for RDP', '\x03\0\x02\0'],
  ['a length and then text, before 8 bytes have come', '\0\0\0\x10{"'],
  ['two words of which the first is no method', 'SELECT *\r\n'],
  ['two words of which the second is no target', 'GET key\r\n'],
  ['a NATS greeting', 'CONNECT {}\r\n'],
  ['another protocol in the form of HTTP', 'OPTIONS * SIP/2.0\r\n'],
  ['a version with two digits', 'GET / HTTP/1.10\r\n'],
  ['a version with no digit', 'GET / HTTP/1.\r\n'],
  ['a space before the method', ' GET / HTTP/1.1\r\n'],
  ['an empty target', 'GET  HTTP/1.1\r\n'],
  ['a control character in the target', 'GET /\x7f HTTP/1.1\r\n'],
  ['a bare CR', 'GET / HTTP/1.1\r\nA: b\rHost: a\r\n'],
  ['a space before the colon', 'GET / HTTP/1.1\r\nHost : a\r\n'],
  ['a header with no colon', 'GET / HTTP/1.1\r\nHost\r\n'],
  ['a header with no name', 'GET / HTTP/1.1\r\n: a\r\n'],
  ['a NUL in a header', 'GET / HTTP/1.1\r\nA: \0\r\n'],
  ['a control character in the host', 'GET / HTTP/1.1\r\nHost: a\x1bb\r\n'],
  ['another protocol in the form of HTTP', 'OPTIONS * RTSP/1.0\r\n'],
  ['an Icecast source', 'SOURCE / ICE/1.0\r\n'],
  ['a broken HTTP/2 preface', 'PRI * HTTP/2.0\r\n\r\nXX'],
  ['a PROXY line', 'PROXY TCP4 192.0.2.1 198.51.100.2 1 2\r\n'],
  ['a binary PROXY header', '\r\n\r\n\0'],
  ['SSH with no version', 'SSH-x\r\n'],
  ['a Redis array of numbers', '*1\r\n:1\r\n'],
  ['a Redis array of absurd length', '*12345678901\r\n$1'],
  ['SOCKS4 with a bad command', '\x04\x03'],
  ['SOCKS4 with an endless user', `\x04\x01\0\x50\x7f\0\0\x01${'u'.repeat(513)}`],
  ['SOCKS5 with no methods', '\x05\0'],
  ['a length that Postgres refuses', '\0\0\x30\0'],
  ['a Postgres version 4', '\0\0\0\x10\0\x04\0\0'],
  ['a Postgres TLS request of the wrong length', bytesOf(uint(4, 9), uint(4, 80877103))],
  ['MQTT with an endless length', '\x10\x80\x80\x80\x80'],
  ['MQTT with another name', '\x10\x0d\0\x04MQTX'],
  ['an X.224 request with ISO parameters', '\x03\0\0\x0e\x09\xe0\0\0\0\x01\0\xc0\x01\x0a'],
  ['a TPKT whose lengths differ', '\x03\0\0\x13\x0d\xe0'],
  ['a TLS record that is no hello', '\x16\x03\x03\0\x40\x02'],
  ['a malformed hello', records(helloMessage({ suites: '\0\0\0' }))],
])('%s is unknown, cut at any offset', ([, bytes]) => expectHoweverCut(bytesOf(bytes), { protocol: 'unknown' }));

test.for([
  ['PING\r\n', { protocol: 'redis' }],
  ['PING\n', { protocol: 'redis' }],
  ['PING / HTTP/1.0\n\n', { protocol: 'http1', method: 'PING', target: '/' }],
])('the inline %j has one verdict, cut at any offset', ([bytes, verdict]) => expectHoweverCut(bytesOf(bytes), verdict));

test('a method is made of exactly the token characters', () => {
  const all = Array.from({ length: 256 }, (_, byte) => String.fromCharCode(byte));
  const accepted = all.filter((char) => sniffBytes(bytesOf(`A${char}A / HTTP/1.1\n\n`)).protocol === 'http1');
  expect(accepted).toEqual(all.filter((char) => /[\w!#$%&'*+.^`|~-]/.test(char)));
});

test('every start of an opening is undecided or has the verdict of the whole', () => {
  for (const [name, bytes, verdict] of openings) {
    for (const length of offsets(bytes)) {
      const answer = sniffBytes(bytes.subarray(0, length), { ended: true });
      if (answer !== 'ERR_SOCKPEEK_UNEXPECTED_EOF') expect(answer, name).toEqual(verdict);
    }
  }
});

test('the limit is exact, and is judged alike whether or not the stream has ended', () => {
  const bytes = records(postQuantumMessage());
  for (const ended of [false, true]) {
    expect(sniffBytes(bytes, { limit: bytes.length, ended }).protocol).toBe('tls');
    expect(sniffBytes(bytes, { limit: bytes.length - 1, ended })).toBe('ERR_SOCKPEEK_LIMIT');
    expect(sniffBytes(bytes.subarray(0, 9), { limit: 100, ended })).toBe('ERR_SOCKPEEK_LIMIT');
    const matchers = { never: () => 'more' };
    expect(sniffBytes(bytesOf('\x05\x01\0'), { limit: 3, ended, matchers })).toBe('ERR_SOCKPEEK_LIMIT');
  }
});

describe('work is linear when bytes come one at a time', () => {
  /** Counts the bytes that are read by index or named by the range of a method. */
  function bytesRead(bytes) {
    let count = 0;
    const counting = (view) =>
      new Proxy(view, {
        get(_, key) {
          if (typeof key === 'string' && /^\d/.test(key)) count++;
          if (typeof view[key] !== 'function') return view[key];
          return (...args) => {
            const result = view[key](...args);
            count += result.length ?? 1;
            return result;
          };
        },
      });
    const sniffer = new Sniffer(Infinity, undefined);
    const verdict = drive((start) => sniffer.inspect(counting(start), false), bytes, { cuts: offsets(bytes) });
    expect(verdict.protocol).toMatch(/tls|http1/);
    return count;
  }

  test.for([
    ['a hello in records of one byte', records(postQuantumMessage(), 1)],
    ['empty lines', `${'\r\n'.repeat(4000)}GET / HTTP/1.1\n\n`],
    ['a long method', `${'A'.repeat(8000)} / HTTP/1.1\n\n`],
    ['a long target', `GET /${'a'.repeat(8000)} HTTP/1.1\n\n`],
    ['many headers', `GET / HTTP/1.1\n${'A: b\n'.repeat(1600)}\n`],
    ['a long host', `GET / HTTP/1.1\nHost: a${' '.repeat(8000)}\n`],
  ])('%s', ([, opening]) => {
    const bytes = bytesOf(opening);
    expect(bytesRead(bytes)).toBeLessThan(10 * bytes.length);
  });
});

test.for(Object.keys(targets))('the fuzz target %s passes on its seeds with one byte changed', (name) => {
  const { seeds, check } = targets[name];
  expect(seeds.length).toBeGreaterThan(0);
  for (const [, seed] of seeds.filter(([, bytes]) => bytes.length < 256)) {
    for (const at of seed.keys()) check(Buffer.from(seed).fill(seed[at] ^ (1 << (at % 8)), at, at + 1));
  }
});
