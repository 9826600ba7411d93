// The server name from a ClientHello. Both sides start from a stream that holds the hello, and leave it there.
import { once } from 'node:events';
import net from 'node:net';
import { Duplex, Readable } from 'node:stream';
import tls from 'node:tls';
import { getExtensionData, readTlsClientHello } from 'read-tls-client-hello';
import { ja4, parseClientHello, sniff } from 'sockpeek';
import { report, reportRatio, takeTurns, timePer } from '../support/compare.js';

const SERVERNAME = 'www.example.test';
const STREAMS = 1000;
const SOCKETS = 100;

const sides = {
  sockpeek: async (source: Readable) => {
    const sniffed = await sniff(source);
    return sniffed.protocol === 'tls' ? sniffed.servername : undefined;
  },
  peer: async (source: Readable) => getExtensionData(await readTlsClientHello(source), 'server_name')?.serverName,
};

/** What this Node's own TLS client sends. */
const hello = await new Promise<Buffer>((resolve) => {
  const socket = new Duplex({ read() {}, write: (chunk: Buffer) => resolve(chunk) });
  tls.connect({ socket, servername: SERVERNAME, ALPNProtocols: ['h2', 'http/1.1'] });
});

function check(servername: unknown): void {
  if (servername !== SERVERNAME) throw new Error(`Wrong server name: ${servername}`);
}

/** `open` gives streams, and a way to close them. Neither is timed. */
async function compare(what: string, open: () => Promise<[Readable[], () => void]>): Promise<void> {
  const side = (servernameOf: (source: Readable) => Promise<unknown>) => async () => {
    const [sources, close] = await open();
    const time = await timePer(sources.length, async () => {
      for (const source of sources) check(await servernameOf(source));
      // Work that a side puts off to the end of the turn counts too.
      await new Promise(setImmediate);
    });
    close();
    return time;
  };
  const samples = await takeTurns(
    { sockpeek: side(sides.sockpeek), 'read-tls-client-hello': side(sides.peer) },
    { turns: 25, unit: `ns a hello ${what}` },
  );
  const name = `server name ${what}, rate against read-tls-client-hello`;
  reportRatio(name, samples['read-tls-client-hello'], samples.sockpeek, { atLeast: 3 });
}

await compare('from a stream', async () => {
  const streams = Array.from({ length: STREAMS }, () => new Readable({ read() {} }));
  for (const stream of streams) stream.push(hello);
  return [streams, () => {}];
});

const server = net.createServer({ pauseOnConnect: true });
await once(server.listen(0, '127.0.0.1'), 'listening');
await compare('from a TCP socket', async () => {
  const clients: net.Socket[] = [];
  const accepted: net.Socket[] = [];
  while (accepted.length < SOCKETS) {
    const client = net.connect((server.address() as net.AddressInfo).port, '127.0.0.1');
    const written = new Promise((resolve) => client.write(hello, resolve));
    const [[socket]] = await Promise.all([once(server, 'connection'), written]);
    clients.push(client);
    accepted.push(socket);
  }
  return [accepted, () => [...clients, ...accepted].forEach((socket) => socket.destroy())];
});
server.close();

const CALLS = 10_000;

async function reportAlone(name: string, call: () => void): Promise<void> {
  const calls = () =>
    timePer(CALLS, () => {
      for (let i = 0; i < CALLS; i++) call();
    });
  report(`${name} alone`, (await takeTurns({ calls }, { unit: `ns for ${hello.length} bytes` })).calls, ' ns');
}

await reportAlone('parseClientHello', () => {
  const parsed = parseClientHello(hello);
  check(typeof parsed === 'object' && parsed.servername);
});
await reportAlone('ja4', () => {
  if (!ja4(hello).startsWith('t13d')) throw new Error('Wrong fingerprint');
});
