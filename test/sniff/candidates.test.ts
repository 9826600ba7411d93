import { expect, test } from 'vitest';
import { Sniffer } from '../../lib/sniff/sniffer.js';
import { bytesOf, helloMessage, openings, records } from '../support/openings.js';

const NAMES = 'tls http1 http2 ssh redis socks4 socks5 postgres mqtt rdp own unknown silent'.split(' ');

function after(bytes, matchers) {
  const sniffer = new Sniffer(65536, matchers && Object.entries(matchers));
  const answer = sniffer.inspect(bytesOf(bytes), false);
  return { answer, certain: sniffer.certain, possible: NAMES.filter((name) => sniffer.couldBe(name)) };
}

test('everything is possible before the first byte', () => {
  const sniffer = new Sniffer(65536, undefined);
  expect(NAMES.filter((name) => sniffer.couldBe(name))).toEqual(NAMES);
});

test.for([
  ['P', ['http1', 'http2', 'redis', 'unknown']],
  ['PR', ['http1', 'http2', 'unknown']],
  ['PRI * HTTP/2', ['http2', 'unknown']],
  ['G', ['http1', 'unknown']],
  ['\x05', ['socks5', 'unknown']],
  ['\x16\x03', ['tls', 'unknown']],
  ['\x16\x03\x01\x02\0\x01', ['tls'], 'tls'],
  ['GET / HTTP/1.1\r\n', ['http1'], 'http1'],
])('%j could be %j', ([bytes, possible, certain]) => {
  expect(after(bytes)).toEqual({ answer: expect.any(Number), possible, certain });
});

test('no start of an opening rules out its verdict, or is certain of another', () => {
  for (const [name, bytes, { protocol }] of openings) {
    const sniffer = new Sniffer(65536, undefined);
    for (let length = 1; typeof sniffer.inspect(bytes.subarray(0, length), false) === 'number'; length++) {
      expect([sniffer.couldBe(protocol), sniffer.certain ?? protocol], name).toEqual([true, protocol]);
    }
  }
});

test('nothing is certain while a matcher of the user is undecided, but built-in protocols are ruled out', () => {
  const own = (bytes) => bytes.length < 100 && 'more';
  expect(after('GET / HTTP/1.1\r\n', { own })).toEqual({ answer: 17, possible: ['http1', 'own', 'unknown'] });
  expect(after('SSH-2.0-', { own }).possible).toEqual(['ssh', 'own', 'unknown']);
  expect(after('\x01', { own }).possible).toEqual(['own', 'unknown']);
  expect(after('G', { own: () => false }).possible).toEqual(['http1', 'unknown']);
});

test.for([
  ['tls', records(helloMessage({ suites: '\0\0\0' }))],
  ['http1', 'GET / HTTP/1.1\r\n: a\r\n'],
])('%s stays certain when the rest is malformed', ([certain, bytes]) => {
  expect(after(bytes)).toMatchObject({ answer: { protocol: 'unknown' }, certain });
});
