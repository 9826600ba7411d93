// Every way in which the soak's connections go. Each throws if a byte comes back wrong.
import { createHash, randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import type { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import tls from 'node:tls';
import { encodeProxyHeader } from 'sockpeek';
import type { Address } from '../mux/processes.js';
import type { Addresses } from './muxes.js';

export interface Site {
  addresses: Addresses;
  ca: string;
}

const noise = randomBytes(1 << 20);
const hashOf = (bytes: Buffer) => createHash('sha256').update(bytes).digest('hex');
const head = (host: string) => Buffer.from(`POST / HTTP/1.1\r\nHost: ${host}\r\n\r\n`);

/** Mostly small, and now and then more than the kernel will queue. */
function payload(): Buffer {
  const length = 1 + randomInt(randomInt(100) === 0 ? 400_000 : 4000);
  const start = randomInt(noise.length - length);
  return noise.subarray(start, start + length);
}

async function expectBack(stream: Readable, sent: Buffer): Promise<void> {
  const hash = createHash('sha256');
  await once(stream.on('data', (chunk: Buffer) => hash.update(chunk)).resume(), 'end');
  if (hash.digest('hex') !== hashOf(sent)) throw new Error(`What came back differs from the ${sent.length} bytes sent`);
}

const dial = (address: Address) => net.connect({ ...address, noDelay: true }).on('error', () => {});
const closed = (socket: net.Socket) => new Promise((resolve) => socket.on('close', resolve));

/** One connection in four comes through a proxy. */
async function connect({ addresses }: Site): Promise<net.Socket> {
  if (randomInt(4) > 0) return dial(addresses.plain);
  const socket = dial(addresses.proxied);
  const ends = {
    source: { address: '192.0.2.1', port: randomInt(65_536) },
    destination: { address: '192.0.2.2', port: 1 },
  };
  await new Promise((resolve) => socket.write(encodeProxyHeader({ version: randomInt(2) ? 1 : 2, ...ends }), resolve));
  return socket;
}

/** Sends an opening in two pieces and a payload, half-closes, and expects all of it back. */
const echoedBy = (host: string) => async (site: Site) => {
  const socket = await connect(site);
  const bytes = Buffer.concat([head(host), payload()]);
  const cut = randomInt(40) % bytes.length;
  await new Promise((resolve) => socket.write(bytes.subarray(0, cut), resolve));
  await nextTurn();
  await expectBack(socket.end(bytes.subarray(cut)), bytes);
};

/** Resets once the echo has begun, and checks the part that came. */
const resetOn = (host: string) => async (site: Site) => {
  const socket = await connect(site);
  const bytes = Buffer.concat([head(host), payload()]);
  socket.write(bytes);
  const [chunk] = (await once(socket, 'data')) as [Buffer];
  if (!chunk.equals(bytes.subarray(0, chunk.length))) throw new Error('The first bytes back differ');
  await closed(socket.resetAndDestroy());
};

/** For a connection that may be cut off at any point. Whatever does come back must be right. */
const echoedOrCutBy = (host: string) => async (site: Site) => {
  const socket = dial(site.addresses.plain);
  const bytes = Buffer.concat([head(host), payload()]);
  const chunks: Buffer[] = [];
  await closed(socket.on('data', (chunk) => chunks.push(chunk)).end(bytes));
  const back = Buffer.concat(chunks);
  if (!back.equals(bytes.subarray(0, back.length))) throw new Error('The bytes that came back differ');
};

async function post(socket: net.Socket): Promise<void> {
  const body = payload();
  const request = http.request({ method: 'POST', host: 'server', createConnection: () => socket }).end(body);
  await expectBack((await once(request, 'response'))[0], body);
}

/** The mux must close the connection, having sent nothing. */
const turnedAway =
  (mux: keyof Addresses, bytes: Buffer | string, then: 'wait' | 'end' | 'reset' = 'wait') =>
  async ({ addresses }: Site) => {
    const socket = dial(addresses[mux]).resume();
    socket.write(bytes, () => (then === 'end' ? socket.end() : then === 'reset' && socket.resetAndDestroy()));
    await closed(socket);
    if (socket.bytesRead > 0) throw new Error('A client that should fail was answered');
  };

/** By name: how often in proportion, and the client. */
export type Endings = Record<string, [weight: number, run: (site: Site) => Promise<void>]>;

/** For while the mux has too few descriptors. */
export const starvedEndings: Endings = Object.fromEntries(
  ['handler', 'child', 'thread', 'relay', 'failover'].map((host) => [`starved ${host}`, [1, echoedOrCutBy(host)]]),
);

export const endings: Endings = {
  'HTTP/1': [10, async (site) => post(await connect(site))],
  TLS: [1, async (site) => post(tls.connect({ socket: await connect(site), servername: 'localhost', ca: site.ca }))],
  'HTTP/2': [
    3,
    async (site) => {
      const [socket, body] = [await connect(site), payload()];
      const session = http2.connect('http://server', { createConnection: () => socket });
      await expectBack(session.request({ ':method': 'POST' }).end(body), body);
      session.close();
    },
  ],
  banner: [
    2,
    async ({ addresses }) => {
      const [socket, bytes] = [dial(addresses.greeting), payload()];
      socket.once('data', () => socket.end(bytes));
      await expectBack(socket, Buffer.concat([Buffer.from('!'), bytes]));
    },
  ],
  handler: [10, echoedBy('handler')],
  child: [10, echoedBy('child')],
  relay: [10, echoedBy('relay')],
  thread: [4, echoedBy('thread')],
  failover: [2, echoedBy('failover')],
  'child that is killed': [3, echoedOrCutBy('mortal')],
  'reset on a handler': [2, resetOn('handler')],
  'reset on a child': [2, resetOn('child')],
  'reset on a relay': [2, resetOn('relay')],
  'reset while undecided': [2, turnedAway('plain', 'POST /', 'reset')],
  'reset on the way to a child': [1, turnedAway('plain', head('child'), 'reset')],
  'reset on the way to an upstream': [1, turnedAway('plain', head('relay'), 'reset')],
  'end with no byte': [1, turnedAway('plain', '', 'end')],
  'end mid-way': [1, turnedAway('plain', 'POST /', 'end')],
  'timeout or eviction': [3, turnedAway('hasty', 'POST /')],
  'over the limit': [1, turnedAway('plain', `POST /${'a'.repeat(5000)}`)],
  'no route': [1, turnedAway('plain', 'SSH-2.0-soak\r\n')],
  'no PROXY header': [1, turnedAway('proxied', head('handler'))],
  'dead child': [1, turnedAway('plain', head('dead-child'))],
  'no upstream': [1, turnedAway('plain', head('no-upstream'))],
  'throwing handler': [1, turnedAway('plain', head('throwing'))],
};
