import { createHash } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Duplex, PassThrough } from 'node:stream';
import tls from 'node:tls';
import { calculateJa3, calculateJa4, readTlsClientHello } from 'read-tls-client-hello';
import { expect, test } from 'vitest';
import { ja3, ja4, parseClientHello } from '../../lib/index.js';
import {
  alpnExtension,
  bytesOf,
  extension,
  helloMessage,
  listsMessage,
  records,
  ssl2Hello,
  uint,
  versionsExtension,
} from '../support/openings.js';
import { root } from '../support/programs.js';
import { owned } from '../support/sockets.js';
import { CURL, S_CLIENT, sniffClient } from './support/clients.js';

const hello = (options) => records(helloMessage(options));
const md5 = (text) => createHash('md5').update(text).digest('hex');

async function expectSameAsPeer(bytes) {
  const stream = new PassThrough();
  stream.write(bytes);
  const parsed = await readTlsClientHello(stream);
  expect([ja3(bytes), ja4(bytes)]).toEqual([calculateJa3(parsed), calculateJa4(parsed)]);
}

test.for([
  { servername: 'a.test', ALPNProtocols: ['h2', 'http/1.1'] },
  { ALPNProtocols: ['x'], minVersion: 'TLSv1.3' },
  { servername: 'a.test', maxVersion: 'TLSv1.2', ecdhCurve: 'P-384' },
])("agree with read-tls-client-hello on Node's hello with %j", async (options) => {
  const bytes = await new Promise((resolve) => {
    owned(tls.connect({ ...options, socket: new Duplex({ read() {}, write: resolve }) }));
  });
  await expectSameAsPeer(bytes);
});

test.for([`${CURL} https://a.test/`, `${S_CLIENT} -noservername -tls1_2`])(
  'agree with read-tls-client-hello on the hello of %s',
  async (command, context) => {
    const whole = (bytes) => (parseClientHello(bytes) === 'more' ? 'more' : { bytes });
    await expectSameAsPeer((await sniffClient(context, command, { matchers: { whole } })).bytes);
  },
);

test('agree with read-tls-client-hello on captured hellos', async (context) => {
  const file = join(root, '../shared/openings/openings.json');
  context.skip(!existsSync(file), 'the captures in ../shared/openings/ are not here');
  const captures = JSON.parse(readFileSync(file, 'utf8')).map(({ hex }) => Buffer.from(hex, 'hex'));
  // The peer reads only a hello that has extensions and fills one record.
  const readable = captures.filter(
    (bytes) => parseClientHello(bytes).extensions?.length > 0 && bytes.readUInt16BE(3) === 4 + bytes.readUIntBE(6, 3),
  );
  expect(readable.length).toBeGreaterThan(0);
  for (const bytes of readable) await expectSameAsPeer(bytes);
});

test.for([2 ** 14, 7])("give the values of JA4's own example, in records of %i bytes", (size) => {
  const bytes = records(listsMessage(), size);
  expect(ja4(bytes)).toBe('t13d1516h2_8daaf6152771_e5627efa2ab1');
  const suites = '4865-4866-4867-49195-49199-49196-49200-52393-52392-49171-49172-156-157-47-53';
  expect(ja3(bytes)).toBe(md5(`771,${suites},27-0-51-16-17513-23-45-13-5-35-18-43-65281-11-10-21,29-23-24,0`));
});

test('JA3 leaves the fields of missing extensions empty, and keeps an id that only resembles GREASE', () => {
  expect(ja3(hello({ version: 0x0301, suites: '\x1a\x1a\x1a\x2a', extensions: null }))).toBe(md5('769,6698,,,'));
});

test.for([
  ['no extensions', hello({ version: 0x0300, extensions: null }), /^ts3i020000_\w{12}_0{12}$/],
  ['only GREASE', hello({ suites: '\x0a\x0a', extensions: [versionsExtension(0x1a1a)] }), /^t00i000100_0{12}_/],
  ['the highest version on offer', hello({ extensions: [versionsExtension(0x0301, 0x0302)] }), /^t11/],
  ['100 cipher suites', hello({ suites: bytesOf(...Array.from({ length: 100 }, (_, id) => uint(2, id))) }), /^t12i99/],
  ["SSLv2's framing", ssl2Hello({ version: 2 }), /^ts2i020000_/],
  ['a list that overruns its extension', hello({ extensions: [extension(13, '\0\x09\x04\x03')] }), /^t12i020100_/],
])('JA4 of a hello with %s', ([, bytes, expected]) => expect(ja4(bytes)).toMatch(expected));

test.for([
  ['http/1.1', 'h1'],
  ['x', 'xx'],
  ['\xab', 'ab'],
  ['\x30\x31\xab\xcd', '3d'],
  ['\x30\xab\xcd\x31', '01'],
  ['\n_', '0f'],
])('JA4 writes the protocol %j as %s', ([name, code]) => {
  expect(ja4(hello({ extensions: [alpnExtension(name)] })).slice(8, 10)).toBe(code);
});

test.for([
  ['part of a hello', hello().subarray(0, -1), 'ERR_SOCKPEEK_UNEXPECTED_EOF'],
  ['another protocol', bytesOf('GET /'), 'ERR_SOCKPEEK_PROTOCOL'],
  ['a string', '\x16', 'ERR_INVALID_ARG_TYPE'],
])('both throw for %s', ([, bytes, code]) => {
  for (const fingerprint of [ja3, ja4]) expect(() => fingerprint(bytes)).toThrow(expect.objectContaining({ code }));
});
