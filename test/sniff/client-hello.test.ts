import { expect, test } from 'vitest';
import { parseClientHello } from '../../lib/index.js';
import {
  alpnExtension,
  bytesOf,
  extension,
  helloMessage,
  postQuantumMessage,
  records,
  sniExtension,
  ssl2Hello,
  uint,
  vector,
  versionsExtension,
} from '../support/openings.js';
import { offsets } from './support/drive.js';

const hello = (options) => records(helloMessage(options));
const withExtensions = (...extensions) => hello({ extensions });

test('gives the name, protocols, versions, cipher suites and extension ids, with their GREASE', () => {
  expect(parseClientHello(records(postQuantumMessage()))).toStrictEqual({
    servername: 'pq.example.test',
    alpn: ['h2', 'http/1.1'],
    versions: [0x7a7a, 0x0304, 0x0303],
    cipherSuites: [0x2a2a, 0x1301, 0x1302, 0x1303, 0xc02b, 0xc02f],
    extensions: [0x6a6a, 10, 51, 43, 0xfe0d, 16, 0, 0x1a1a],
  });
});

test('gives the version of the hello itself when it lists none', () => {
  expect(parseClientHello(hello({ version: 0x0302, extensions: null })).versions).toEqual([0x0302]);
});

test('bears a version from the future', () => {
  expect(parseClientHello(hello({ version: 0x0400 })).versions).toEqual([0x0400]);
  expect(parseClientHello(ssl2Hello({ version: 0x0400 })).versions).toEqual([0x0400]);
});

test('gives the 24-bit cipher suites of an SSLv2-framed hello', () => {
  const expected = { alpn: [], versions: [0x0301], cipherSuites: [0x010080, 0x2f], extensions: [] };
  expect(parseClientHello(ssl2Hello())).toStrictEqual(expected);
});

test('wants more for every start of a hello', () => {
  for (const bytes of [records(postQuantumMessage(), 100), ssl2Hello()]) {
    const answers = [0, ...offsets(bytes)].map((length) => parseClientHello(bytes.subarray(0, length)));
    expect(new Set(answers)).toEqual(new Set(['more']));
  }
});

test('reads the longest hello that the grammar allows', () => {
  const sni = sniExtension('a.test');
  const padding = extension(21, Buffer.alloc(0xffff - 4 - sni.length));
  const bytes = hello({ suites: Buffer.alloc(0xfffe), compression: Buffer.alloc(0xff), extensions: [padding, sni] });
  expect(parseClientHello(bytes).servername).toBe('a.test');
});

test('does not wait for the rest of a record that goes on after the hello', () => {
  const bytes = records(bytesOf(postQuantumMessage(), 'next'));
  expect(parseClientHello(bytes.subarray(0, -4)).servername).toBe('pq.example.test');
});

test('takes a Uint8Array at an offset, and refuses other types', () => {
  const bytes = new Uint8Array(bytesOf('pad', records(postQuantumMessage()))).subarray(3);
  expect(parseClientHello(bytes).servername).toBe('pq.example.test');
  expect(() => parseClientHello('\x16')).toThrow(expect.objectContaining({ code: 'ERR_INVALID_ARG_TYPE' }));
});

const message = helloMessage();

test.for([
  ['HTTP', 'G'],
  ['33 empty records in a row', bytesOf('\x16\x03\x01\0\0'.repeat(33), records(message))],
  ['an oversized record', bytesOf('\x16\x03\x01', uint(2, 2 ** 14 + 1))],
  ['a record of another type in the middle', bytesOf(records(message.subarray(0, 9)), '\x14\x03\x03\0\x01\x01')],
  ['a body too short for its fields', records(bytesOf([1], vector(3, Buffer.alloc(40, 3))))],
  ['a body longer than the grammar allows', '\x16\x03\x01\x40\0\x01\xff\xff\xff'],
  ['a version below 3.0', hello({ version: 0x0200 })],
  ['a session id of 33 bytes', hello({ sessionId: Buffer.alloc(33) })],
  ['no cipher suites', hello({ suites: '' })],
  ['no compression methods', hello({ compression: '' })],
  ['a byte after the extensions', hello({ trailer: '\0' })],
  ['half a length of extensions', hello({ extensions: null, trailer: '\0' })],
  ['half an extension', withExtensions('\0\x05\0')],
  ['an extension that overruns', withExtensions('\0\x05\0\x02\0')],
  ['two name extensions', withExtensions(sniExtension('a.test'), sniExtension('b.test'))],
  ['two names in one extension', withExtensions(sniExtension('a.test', 'b.test'))],
  ['an empty list of names', withExtensions(sniExtension())],
  ['a name of 256 bytes', withExtensions(sniExtension('a'.repeat(256)))],
  ['a NUL in the name', withExtensions(sniExtension('a.test\0.b.test'))],
  ['a name that overruns', withExtensions(extension(0, vector(2, '\0\0\x09a')), extension(21, 'paddingpadding'))],
  ['two protocol extensions', withExtensions(alpnExtension('h2'), alpnExtension('h3'))],
  ['an empty list of protocols', withExtensions(alpnExtension())],
  ['an empty protocol', withExtensions(alpnExtension('h2', ''))],
  ['a protocol that overruns', withExtensions(extension(16, vector(2, '\x03h2')), extension(21))],
  ['an empty list of versions', withExtensions(versionsExtension())],
  ['half a version', withExtensions(extension(43, vector(1, '\x03')))],
  ['an SSLv2 message of another type', '\x80\x2e\x04'],
  ['an SSLv2 hello of another version', ssl2Hello({ version: 1 })],
  ['an SSLv2 hello with part of a cipher', ssl2Hello({ suites: '\0\0' })],
  ['an SSLv2 hello with a session id of 33 bytes', ssl2Hello({ sessionId: 33 })],
])('refuses %s', ([, bytes]) => {
  expect(parseClientHello(bytesOf(bytes))).toBe(false);
});
