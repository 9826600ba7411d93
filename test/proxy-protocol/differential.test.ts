// Whatever header HAProxy or nginx accepts, a mux accepts, and finds the same client in it.
import net from 'node:net';
import { expect, test } from 'vitest';
import { createMux } from '../../lib/index.js';
import { exchange, variants } from '../sniff/support/variants.js';
import { bytesOf, proxyHeaders } from '../support/openings.js';
import { hostPort, startHaproxy, startNginx } from '../support/proxies.js';
import { listen, readToEnd } from '../support/sockets.js';

/** Fits no protocol from its first byte on, and is longer than an edit can make a header's tail. */
const REST = `${'\x01'.repeat(8)}end`;

const headers = variants(
  [
    ...proxyHeaders.map(([, bytes]) => bytes).filter((bytes) => bytes.length < 100),
    'PROXY TCP6 2001:db8::7 127.0.0.1 5 6\r\n',
    'PROXY TCP4 192.0.2.7 ::1 5 6\r\n',
  ],
  [' ', '0', '00', '9', 'f', ':', '.', '+', '\r', '\n', '\0', '\x11', '\x21'],
).map((header) => bytesOf(header, REST));

/** As Node writes it, or undefined for what is no IP address. */
function canonical(written = '') {
  const address = written.replace(/(?:\d+\.){3}\d+$/, (dotted) => dotted.split('.').map(Number).join('.'));
  const version = net.isIP(address);
  return version === 0 ? undefined : new net.SocketAddress({ address, family: `ipv${version}` }).address;
}

/** The headers that the manual lists as refused although another receiver takes them. */
function isRefusedOnPurpose(bytes, error) {
  if (error?.message.includes('checksum')) return true;
  const line = /^PROXY ([^]*?)\r\n/.exec(bytes.toString('latin1'))?.[1];
  if (line === undefined) return false;
  if (line.startsWith('UNKNOWN')) return line.includes('\n');
  const [, source, destination, ...ports] = line.split(' ');
  return !canonical(source) || !canonical(destination) || ports.some((port) => port === '' || Number(port) > 0xffff);
}

/** `oracle` gives undefined for a refusal, and otherwise `{ client, rest }`, of which it may not know both. */
async function expectSameAs(oracle) {
  const tell = async (socket, _, { source, family, transport }) => {
    const client = transport === 'stream' && family !== 'unix' ? `${source.address} ${source.port}` : 'none';
    socket.end(JSON.stringify({ client, rest: (await readToEnd(socket)).toString('hex') }));
  };
  let error;
  const mux = createMux({ allowHalfOpen: true, trustedProxies: ['127.0.0.1'], routes: [{ to: tell }] });
  const address = await listen(mux.on('connectionError', (reason) => (error = reason)));
  let compared = 0;
  for (const bytes of headers) {
    error = undefined;
    const expected = await oracle(bytes);
    if (expected === undefined) continue;
    const reply = await exchange(address, bytes);
    if (reply === '' && isRefusedOnPurpose(bytes, error)) continue;
    expect.soft(JSON.parse(reply || '{}'), JSON.stringify(bytes.toString('latin1'))).toMatchObject(expected);
    compared++;
  }
  expect(compared).toBeGreaterThan(headers.length / 20);
}

function echoServer() {
  return listen(net.createServer({ allowHalfOpen: true }, (socket) => socket.on('error', () => {}).pipe(socket)));
}

const hex = (text) => bytesOf(text).toString('hex');

test('a mux accepts the headers that HAProxy accepts', async (context) => {
  const haproxy = await startHaproxy(context, { to: await echoServer(), bind: 'accept-proxy', server: 'send-proxy' });
  await expectSameAs(async (bytes) => {
    const fields = /^PROXY \S+ (\S+) \S+ (\d+) (\d+)\r\n([^]*end)$/.exec(await exchange(haproxy, bytes));
    if (fields === null) return undefined;
    const [, address, port, frontPort, rest] = fields;
    return { client: Number(frontPort) === haproxy.port ? 'none' : `${canonical(address)} ${port}`, rest: hex(rest) };
  });
});

test('a mux accepts the headers that nginx accepts', async (context) => {
  const listen = 'proxy_protocol';
  const telling = await startNginx(context, { listen, body: 'return "$proxy_protocol_addr $proxy_protocol_port";' });
  const relaying = await startNginx(context, {
    listen,
    body: `proxy_pass ${hostPort(await echoServer())}; proxy_half_close on;`,
  });
  await expectSameAs(async (bytes) => {
    const rest = await exchange(relaying, bytes);
    if (!rest.endsWith('end')) return undefined;
    const [address, port] = (await exchange(telling, bytes)).split(' ');
    return { client: port ? `${canonical(address)} ${port}` : 'none', rest: hex(rest) };
  });
});
