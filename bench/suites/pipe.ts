// One C writer sends the same messages to a C overlapped reader and to each of our ways of reading.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { connectPipe } from 'sockpeek';
import { reportRatio, takeTurns, timePer } from '../support/compare.js';
import { onlyOnWindows, system } from '../windows/support.js';

onlyOnWindows();

const peer = join(import.meta.dirname, '../../../bench/pipe/peer.exe');
const name = String.raw`\\.\pipe\sockpeek-bench-${process.pid}`;
const writer = spawn(peer, ['write', name], { stdio: ['ignore', 'pipe', 'inherit'] });
process.on('exit', () => writer.kill());
await once(writer.stdout, 'data');

/** Nanoseconds a message. */
function timeC(mode: 'read' | 'allocate', size: number, count: number): number {
  return Number(execFileSync(peer, [mode, name, `${size}`, `${count}`], { encoding: 'utf8' })) / count;
}

/** Nanoseconds a message. With a `target` it calls `read`, and otherwise `readMessage`. */
async function timeReads(size: number, count: number, target?: Buffer) {
  const pipe = await connectPipe(name);
  const time = await timePer(count, async () => {
    await pipe.write(new Uint8Array(Uint32Array.of(size, count).buffer));
    for (let i = 0; i < count; i++) {
      const length = target ? (await pipe.read(target))?.bytesRead : (await pipe.readMessage())?.length;
      if (length !== size) throw new Error('A message had the wrong length');
    }
  });
  await pipe.close();
  return time;
}

for (const { label, size, count } of [
  { label: '64-byte', size: 64, count: 3000 },
  { label: '1 MiB', size: 1024 * 1024, count: 64 },
]) {
  const target = Buffer.alloc(size);
  const samples = await takeTurns(
    {
      c: () => timeC('read', size, count),
      'c, allocating': () => timeC('allocate', size, count),
      read: () => timeReads(size, count, target),
      readMessage: () => timeReads(size, count),
    },
    { unit: `ns a ${label} message` },
  );
  for (const side of ['read', 'readMessage'] as const) {
    const title = `${side} of ${label} messages, rate against a C overlapped reader (${system})`;
    reportRatio(title, samples.c, samples[side], { atLeast: 0.8 });
  }
  const title = `readMessage of ${label} messages, rate against a C reader that allocates each too (${system})`;
  reportRatio(title, samples['c, allocating'], samples.readMessage, { atLeast: 0.8 });
}
writer.kill();
