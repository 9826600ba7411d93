// A server recognises each client from bytes that are still in the kernel, and has another process serve it. The same
// with read() and unshift() loses bytes.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { addonStatus, peek } from 'sockpeek';
import { selfSigned } from '../support/certificate.js';
import type { Service } from './child.js';
import { fetchText, upload } from './clients.js';

const status = addonStatus();
if (!status.loaded) {
  console.log(`This example shows bytes that stay in the kernel, which takes the addon: ${status.reason}`);
  process.exit();
}

const credentials = selfSigned();
const child = fork(new URL('child.js', import.meta.url));
child.send(credentials);

function recognise(head: Buffer): Service {
  if (head[0] === 0x16) return 'https';
  return head.toString('latin1').startsWith('UPLOAD') ? 'upload' : 'http';
}

function escape(bytes: Buffer): string {
  const hex = (char: string) => `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`;
  return bytes.toString('latin1').replace(/[^ -[\]-~]/g, hex);
}

async function readAndUnshift(socket: Socket): Promise<Buffer> {
  await once(socket, 'readable');
  const chunk = socket.read() as Buffer;
  socket.unshift(chunk);
  return chunk.subarray(0, 16);
}

/** Runs `clients` against a server that uses `look` to see each connection's first bytes. */
async function withServer<T>(look: (socket: Socket) => Promise<Buffer>, clients: (port: number) => Promise<T>) {
  const server = createServer({ pauseOnConnect: true }, async (socket) => {
    const head = await look(socket);
    const service = recognise(head);
    console.log(`  ${service.padEnd(6)} saw "${escape(head)}", socket.bytesRead = ${socket.bytesRead}`);
    child.send(service, socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  try {
    return await clients((server.address() as AddressInfo).port);
  } finally {
    server.close();
  }
}

async function reportUpload(port: number): Promise<boolean> {
  const { sent, lost, intact } = await upload(port);
  console.log(`         ${lost} of ${sent} bytes lost, and the hash ${intact ? 'matches' : 'differs'}`);
  return intact;
}

try {
  console.log(`Process ${process.pid} peeks, then sends each socket to process ${child.pid}:`);
  const intact = await withServer(
    (socket) => peek(socket, 16, { kernelOnly: true, timeout: 10_000 }),
    async (port) => {
      console.log(`         ${await fetchText(port, '/plain')}`);
      console.log(`         ${await fetchText(port, '/secure', credentials.cert)}`);
      return reportUpload(port);
    },
  );
  if (!intact) process.exitCode = 1;

  console.log('\nThe same upload with read() and unshift():');
  await withServer(readAndUnshift, reportUpload);
} finally {
  child.kill();
}
