// Drives load.c.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import tls from 'node:tls';
import { startListener, type Listener } from '../relay/programs.js';

if (process.platform !== 'linux') {
  console.log('  not run: the load generator is written for Linux');
  process.exit();
}

const program = join(import.meta.dirname, 'load');
execFileSync('cc', ['-O2', '-o', program, join(import.meta.dirname, '../../../bench/connections/load.c')]);

/** Connections at a time. */
const WIDTH = 64;

export const SERVER_NAME = 'routed.test';
export const HTTP_REQUEST = Buffer.from(`GET / HTTP/1.1\r\nHost: ${SERVER_NAME}\r\nConnection: close\r\n\r\n`);

const wire = new Duplex({ read() {}, write: (chunk) => process.nextTick(() => wire.emit('hello', chunk)) });
tls.connect({ socket: wire, servername: SERVER_NAME, ALPNProtocols: ['h2', 'http/1.1'] });
/** What Node's own TLS client sends. */
export const [CLIENT_HELLO] = (await once(wire, 'hello')) as [Buffer];

export function startUpstream(mode: 'answer' | 'keep'): Promise<Listener> {
  return startListener(program, (port) => [mode, String(port)]);
}

async function run(
  mode: 'ask' | 'idle',
  front: Listener,
  request: Buffer,
  count: number,
  seconds: number,
  width = WIDTH,
) {
  const { port, mayDrop = 0 } = front;
  const child = spawn(program, [mode, port, count, width, seconds].map(String), { stdio: ['pipe', 'pipe', 'inherit'] });
  child.stdin.end(request);
  const line = await new Promise((resolve, reject) => {
    child.stdout.once('data', resolve).once('end', () => reject(new Error('The load failed')));
  });
  const [made, took, unanswered] = String(line).split(' ').map(Number) as [number, number, number];
  if (unanswered > made * mayDrop) throw new Error(`${unanswered} of ${made} connections had no answer`);
  return { made, took, child };
}

/** The microseconds of CPU that the listening process takes for a connection. */
export async function cpuPerConnection(
  front: Listener,
  request: Buffer,
  count: number,
  width?: number,
): Promise<number> {
  const before = front.cpu();
  const { made } = await run('ask', front, request, count, 60, width);
  return (front.cpu() - before) / 1000 / made;
}

export async function connectionsPerSecond(front: Listener, request: Buffer): Promise<number> {
  const { made, took } = await run('ask', front, request, 20_000, 0.7);
  return made / took;
}

function residentKiB({ pid }: Listener): number {
  return Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))![1]);
}

/** How much the listening process's resident memory grows for each idle connection, in KiB. */
export async function memoryPerConnection(front: Listener, request: Buffer, count: number): Promise<number> {
  const before = residentKiB(front);
  const { made, child } = await run('idle', front, request, count, 60);
  const grown = residentKiB(front) - before;
  child.kill();
  await once(child, 'exit');
  return grown / made;
}
