import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createMux, matchMongoDb, matchOpenVpn, matchXmpp, sniff } from '../../lib/index.js';
import { download } from '../../scripts/support/download.js';
import { bytesOf, mongoMessage, openings, optInOpenings } from '../support/openings.js';
import { program, runProgram, runScript } from '../support/programs.js';
import { listen, owned, readToEnd, socketPair } from '../support/sockets.js';
import { credentials } from '../support/tls.js';
import { acceptOne, sniffClient } from './support/clients.js';
import { offsets, sniffBytes } from './support/drive.js';
import { sendCut } from './support/send.js';

const matchers = { openvpn: matchOpenVpn, xmpp: matchXmpp, mongodb: matchMongoDb };

test.for(optInOpenings)('%s matches, whole or a byte at a time', ([, bytes, protocol]) => {
  for (const cuts of [[], offsets(bytes)]) expect(sniffBytes(bytes, { matchers, cuts })).toStrictEqual({ protocol });
});

test('they neither take nor delay the opening of a built-in protocol', () => {
  for (const [name, bytes, verdict] of openings) expect(sniffBytes(bytes, { matchers }), name).toEqual(verdict);
});

test.for([
  ['an OpenVPN reset from a server', '\0\x0e\x40session.\0\0\0\0\0'],
  ['an OpenVPN reset that is not the first message', '\0\x0e\x38session.\0\0\0\0\x01'],
  ['an OpenVPN reset of no known length', '\0\x0f\x38'],
  ['other XML', '<?xml version="1.0"?><html>'],
  ['a stream in another namespace', '<stream xmlns="urn:a">'],
  ['a longer name than stream', '<stream:streams '],
  ['an endless XML declaration', `<?xml ${' '.repeat(1024)}`],
  ['a MongoDB reply', mongoMessage(60, 1)],
  ['a MongoDB header with no body', mongoMessage(16)],
])('%s is unknown', ([, bytes]) => {
  expect(sniffBytes(bytesOf(bytes), { matchers })).toEqual({ protocol: 'unknown' });
});

describe('the three bytes that are a SOCKS5 greeting and the start of a MongoDB message', () => {
  test.for([{}, { timeout: 20 }, { timeout: Infinity }])('are SOCKS5 if the client waits, with %j', async (options) => {
    const { socket, peer } = await socketPair();
    peer.write('\x05\x01\0');
    await sniff(socket);
    expect(await sniff(socket, { matchers, ...options })).toEqual({ protocol: 'socks5' });
    peer.end('rest');
    expect(String(await readToEnd(socket))).toBe('\x05\x01\0rest');
  });

  test('are SOCKS5 with the matcher that the built package exports', async () => {
    const { stdout } = await runScript(`
      import { PassThrough } from 'node:stream';
      import { matchMongoDb, sniff } from 'sockpeek';
      const source = new PassThrough();
      source.write(Buffer.of(5, 1, 0));
      console.log((await sniff(source, { matchers: { mongodb: matchMongoDb } })).protocol);`);
    expect(stdout.trim()).toBe('socks5');
  });

  test('are MongoDB if it goes on', async () => {
    const { socket, peer } = await socketPair();
    const [sniffed] = await Promise.all([sniff(socket, { matchers }), sendCut(peer, mongoMessage(261), [3, 4])]);
    expect(sniffed).toEqual({ protocol: 'mongodb' });
  });

  test.for([
    ['socks5', '\x05\x01\0'],
    ['mongodb', mongoMessage(261)],
  ])('are %s to a mux too', async ([protocol, bytes]) => {
    const mux = createMux({ matchers, routes: [{ to: (socket, sniffed) => socket.resume().end(sniffed.protocol) }] });
    const client = owned(net.connect(await listen(mux)));
    client.write(bytesOf(bytes));
    expect(String(await readToEnd(client))).toBe(protocol);
  });

  test('time out like any other opening if it goes on and then stalls', async () => {
    const { socket, peer } = await socketPair();
    peer.write('\x05\x01\0\0');
    await sniff(socket);
    await expect(sniff(socket, { matchers, timeout: 20 })).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_TIMEOUT' });
  });
});

describe('real clients', () => {
  test.for(['plain', 'tls-auth', 'tls-auth SHA256', 'tls-auth SHA512', 'tls-crypt', 'tls-crypt-v2'])(
    'OpenVPN, %s',
    async (name, context) => {
      const [mode, hash = 'SHA1'] = name.split(' ');
      const openvpn = program(context, 'openvpn');
      const folder = mkdtempSync(join(tmpdir(), 'sockpeek-'));
      onTestFinished(() => rmSync(folder, { recursive: true }));
      const [pem, key, serverKey] = ['pem', 'key', 'server-key'].map((file) => join(folder, file));
      writeFileSync(pem, credentials.cert + credentials.key);
      const run = (...args) => runProgram(openvpn, args, { env: {} });
      if (mode === 'tls-crypt-v2') {
        await run('--genkey', 'tls-crypt-v2-server', serverKey);
        await run('--tls-crypt-v2', serverKey, '--genkey', 'tls-crypt-v2-client', key);
      } else {
        await run('--genkey', 'secret', key);
      }
      const client = `openvpn --client --dev null --remote 127.0.0.1 PORT tcp-client --ca ${pem} --cert ${pem} --key ${pem}`;
      const command = `${client} --auth ${hash}${mode === 'plain' ? '' : ` --${mode} ${key}`}`;
      expect(await sniffClient(context, command, { matchers })).toEqual({ protocol: 'openvpn' });
    },
  );

  test('go-sendxmpp', async (context) => {
    const command = 'go-sendxmpp -j 127.0.0.1:PORT -u a@localhost -p a b@localhost';
    expect(await sniffClient(context, command, { matchers }, 'hello\n')).toEqual({ protocol: 'xmpp' });
  });

  test.for([
    ['OP_QUERY', {}],
    ['OP_MSG', { serverApi: '1' }],
  ])('the MongoDB driver, opening with %s', async ([, options], context) => {
    context.skip(process.platform === 'win32', 'the driver is only downloaded on POSIX');
    context.skip(!process.env.CI, 'the driver is only downloaded when CI is set');
    const { MongoClient } = createRequire(import.meta.url)(download('mongodb', '6.20.0'));
    const { address, accepted } = await acceptOne();
    const client = new MongoClient(`mongodb://127.0.0.1:${address.port}/?directConnection=true`, options);
    client.connect().catch(() => {});
    onTestFinished(() => client.close());
    expect(await sniff(await accepted, { matchers })).toEqual({ protocol: 'mongodb' });
  });

  test('curl through SOCKS5 is still SOCKS5', async (context) => {
    const command = 'curl -q --socks5-basic -x socks5h://127.0.0.1:PORT http://a.test/';
    expect(await sniffClient(context, command, { matchers })).toEqual({ protocol: 'socks5' });
  });
});
