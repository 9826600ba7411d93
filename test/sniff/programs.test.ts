// Real clients and proxies, on loopback.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import tls from 'node:tls';
import { describe, expect, onTestFinished, test } from 'vitest';
import { encodeProxyHeader, parseClientHello, readProxyHeader } from '../../lib/index.js';
import { hostPort, startHaproxy, startNginx } from '../support/proxies.js';
import { owned, readToEnd } from '../support/sockets.js';
import { credentials } from '../support/tls.js';
import { acceptOne, CURL, S_CLIENT, sniffClient } from './support/clients.js';

const MOSQUITTO = 'mosquitto_pub -h 127.0.0.1 -p PORT -t a -m b';
const PSQL = 'psql -X -w postgresql://a@127.0.0.1:PORT/a?gssencmode=disable&sslmode=';
const http1 = (method, target, host) => ({ protocol: 'http1', method, target, host });

test.for([
  [`${CURL} http://a.test/b?c`, http1('GET', '/b?c', 'a.test')],
  [`${CURL} --http1.0 -H Host: -X PURGE http://a.test/`, http1('PURGE', '/')],
  [`${CURL} --http2 http://a.test/`, http1('GET', '/', 'a.test')],
  [`${CURL} --http2-prior-knowledge http://a.test/`, { protocol: 'http2' }],
  [`${CURL} https://a.test/`, { protocol: 'tls', servername: 'a.test', alpn: ['h2', 'http/1.1'] }],
  ['curl -q -x http://127.0.0.1:PORT http://a.test:81/b', http1('GET', 'http://a.test:81/b', 'a.test:81')],
  ['curl -q -x http://127.0.0.1:PORT https://a.test/', http1('CONNECT', 'a.test:443', 'a.test:443')],
  ['curl -q -x socks4a://127.0.0.1:PORT http://a.test/', { protocol: 'socks4' }],
  ['curl -q -x socks5h://127.0.0.1:PORT http://a.test/', { protocol: 'socks5' }],
  [`${S_CLIENT} -servername A.test -alpn x,h2`, { protocol: 'tls', servername: 'A.test', alpn: ['x', 'h2'] }],
  [`${S_CLIENT} -noservername -tls1_2`, { protocol: 'tls', alpn: [] }],
  ['ssh -F none -o BatchMode=yes -p PORT 127.0.0.1', { protocol: 'ssh' }],
  [`${PSQL}require`, { protocol: 'postgres' }],
  [`${PSQL}disable`, { protocol: 'postgres' }],
  ['redis-cli -h 127.0.0.1 -p PORT ping', { protocol: 'redis' }],
  ...['mqttv31', 'mqttv311', 'mqttv5'].map((version) => [`${MOSQUITTO} -V ${version}`, { protocol: 'mqtt' }]),
])('%s', async ([command, verdict], context) => {
  expect(await sniffClient(context, command)).toEqual(verdict);
});

test('a hello that OpenSSL spreads over records is read whole', async (context) => {
  const alpn = ['a', 'b', 'c', 'd'].map((letter) => letter.repeat(250));
  const command = `${S_CLIENT} -max_send_frag 512 -tls1_3 -ciphersuites TLS_AES_128_GCM_SHA256 -alpn ${alpn}`;
  let firstRecord;
  const hello = (bytes) => {
    if (bytes.length >= 5) firstRecord = bytes.readUInt16BE(3);
    return parseClientHello(bytes);
  };
  const sniffed = await sniffClient(context, command, { matchers: { hello } });
  expect(firstRecord).toBe(512);
  expect(sniffed).toMatchObject({ alpn, versions: [0x0304], cipherSuites: expect.arrayContaining([0x1301]) });
});

describe('PROXY headers', () => {
  const haproxy = (server) => (context, to, host) => startHaproxy(context, { to, server, host });
  const nginx = (context, to, host) =>
    startNginx(context, { host, body: `proxy_pass ${hostPort(to)}; proxy_protocol on;` });
  const senders = [
    ['HAProxy', 1, haproxy('send-proxy')],
    ['HAProxy', 2, haproxy('send-proxy-v2')],
    ['nginx', 1, nginx],
  ];

  describe.for([
    ['IPv4', '127.0.0.1'],
    ['IPv6', '::1'],
  ])('over %s', ([family, host]) => {
    test.for(senders)('from %s, version %i', async ([, version, start], context) => {
      const { address, accepted } = await acceptOne();
      const front = await start(context, address, host);
      const client = owned(net.connect(front));
      client.write('SSH-2.0-a\r\n');
      const socket = await accepted;
      expect(await readProxyHeader(socket)).toEqual({
        version,
        command: 'proxy',
        family,
        transport: 'stream',
        source: { address: host, port: client.localPort },
        destination: { address: host, port: front.port },
        tlvs: [],
      });
      client.end();
      expect(String(await readToEnd(socket))).toBe('SSH-2.0-a\r\n');
    });
  });

  test('from HAProxy after it has ended TLS, with TLVs and a checksum', async (context) => {
    const folder = mkdtempSync(join(tmpdir(), 'sockpeek-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    writeFileSync(join(folder, 'pem'), credentials.cert + credentials.key);
    const { address, accepted } = await acceptOne();
    const bind = `ssl crt ${join(folder, 'pem')} alpn h2`;
    const server = 'send-proxy-v2 proxy-v2-options crc32c,authority';
    const front = await startHaproxy(context, { to: address, bind, server });
    owned(tls.connect({ ...front, ca: credentials.cert, servername: 'example.test', ALPNProtocols: ['h2'] })).on(
      'error',
      () => {},
    );
    const { tlvs } = await readProxyHeader(await accepted);
    const values = Object.fromEntries(tlvs.map(({ type, value }) => [type, value.toString('latin1')]));
    expect(values).toEqual({ 1: 'h2', 2: 'example.test', 3: expect.stringMatching(/^[^]{4}$/) });
  });

  test.for([
    ['TCP6 2001:db8::7 2001:db8::8', '127.0.0.1', '2001:db8::7'],
    ['TCP4 192.0.2.7 192.0.2.8', '::1', '192.0.2.7'],
  ])('from an nginx that got %s on %s, and so mixes two families', async ([fields, host, client], context) => {
    const { address, accepted } = await acceptOne();
    const body = `set_real_ip_from ${host}; proxy_protocol on; proxy_pass ${hostPort(address)};`;
    const front = await startNginx(context, { host, listen: 'proxy_protocol', body });
    owned(net.connect(front)).write(`PROXY ${fields} 5 6\r\nSSH-2.0-a\r\n`);
    expect(await readProxyHeader(await accepted)).toMatchObject({
      family: 'IPv6',
      source: { address: client, port: 5 },
      destination: { address: host, port: front.port },
    });
  });

  test('from a health check of HAProxy', async (context) => {
    const { address, accepted } = await acceptOne();
    await startHaproxy(context, {
      to: address,
      server: 'send-proxy-v2 check',
      lines: ['option tcp-check', 'tcp-check expect string up'],
    });
    expect(await readProxyHeader(await accepted)).toEqual({ version: 2, command: 'local', tlvs: [] });
  });

  // Documentation addresses, which only ever stand inside a header.
  const source = { address: '2001:db8::1', port: 1234 };
  const destination = { address: '2001:db8::2', port: 443 };

  test.for([1, 2])('to nginx, version %i', async (version, context) => {
    const body = 'return "$proxy_protocol_addr $proxy_protocol_port $proxy_protocol_server_addr";';
    const client = owned(net.connect(await startNginx(context, { listen: 'proxy_protocol', body })));
    client.write(encodeProxyHeader({ version, source, destination }));
    expect(String(await readToEnd(client))).toBe('2001:db8::1 1234 2001:db8::2');
  });

  test.for([1, 2])(
    'to HAProxy, version %i, which checks the checksum and passes the addresses on',
    async (version, context) => {
      const { address, accepted } = await acceptOne();
      const front = await startHaproxy(context, { to: address, bind: 'accept-proxy', server: 'send-proxy' });
      const tlvs = [{ type: 3, value: new Uint8Array() }];
      owned(net.connect(front))
        .on('error', () => {})
        .write(encodeProxyHeader({ version, source, destination, tlvs }));
      expect(await readProxyHeader(await accepted)).toMatchObject({ source, destination });
    },
  );
});
