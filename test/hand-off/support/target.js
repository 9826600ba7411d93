// A process or thread that receives sockets. Each socket's detail can say what to do with it, and the parent can give orders.
import { execFileSync } from 'node:child_process';
import { closeSync, openSync, readSync, writeSync } from 'node:fs';
import { inspect } from 'node:util';
import { isMainThread, parentPort, workerData } from 'node:worker_threads';

const { receiveSockets } = await import(process.env.LIBRARY ?? 'sockpeek');
const tell = (message) => (isMainThread ? process.send(message) : parentPort.postMessage(message));
const served = [];
const offered = [];
const hoard = [];
let receiver, note;

/** Keeps the event loop from turning until the parent wakes it. */
function stick() {
  if (isMainThread) {
    writeSync(1, 'x');
    readSync(0, Buffer.alloc(1));
  } else {
    tell('stuck');
    Atomics.wait(workerData, 0, 0);
    Atomics.store(workerData, 0, 0);
  }
}

/** Once the peer has ended, tells it what came. */
function serve(socket, detail) {
  served.push(detail?.id);
  if (detail?.action === 'die') return isMainThread ? process.kill(process.pid, 'SIGKILL') : process.exit();
  if (detail?.action === 'destroy') return void socket.destroy();
  if (detail?.action === 'stick') stick();
  const { remoteAddress, allowHalfOpen } = socket;
  const report = { text: '', detail, shown: inspect(detail), note, remoteAddress, allowHalfOpen };
  socket.allowHalfOpen = true;
  socket.on('data', (chunk) => (report.text += chunk.toString('latin1')));
  socket.on('end', () => socket.end(JSON.stringify(report, (_, value) => (typeof value === 'bigint' ? 0 : value))));
}

const orders = {
  served: () => served,
  offered: () => offered,
  /** The descriptors that a program has when this one spawns it. */
  inherited: () => String(execFileSync('sh', ['-c', 'echo /proc/self/fd/*'], { env: { PATH: process.env.PATH } })),
  close: () => receiver.close(),
  receive: () => void (receiver = receiveSockets(serve)),
  async receiveWithOtherCopy() {
    receiver = (await import(new URL('../../../dist/index.js', import.meta.url))).receiveSockets(serve);
  },
  /** Leaves this many descriptors free. */
  hoard(spare) {
    try {
      while (hoard.length < 1000) hoard.push(openSync(process.execPath));
    } catch {
      hoard.splice(0, spare).forEach((fd) => closeSync(fd));
    }
  },
  release: () => hoard.splice(0).forEach((fd) => closeSync(fd)),
};

async function onMessage(message) {
  if (message.note !== undefined) return void (note = message.note);
  if (message.order === 'stick') return stick();
  try {
    tell({ result: await orders[message.order](message.argument) });
  } catch ({ code, message }) {
    tell({ result: { code, message } });
  }
}

(isMainThread ? process : parentPort).on('message', onMessage);
process.on('internalMessage', ({ body }) => body?.act === 'offer' && offered.push(body.detail?.id));
if (!process.env.LATER) orders.receive();
