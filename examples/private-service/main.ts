// A local service that only its own user can reach. It answers each message with its length and checksum, and reads
// even a long one through a small buffer. Its client is client.py. Windows only.
//
//   node out/examples/private-service/main.js [path of python.exe]
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { listenPipe, type Pipe, SockpeekError } from 'sockpeek';

/** Describes the next message, or gives `null` once the client has left. */
async function describeMessage(pipe: Pipe, buffer: Buffer): Promise<string | null> {
  const hash = createHash('sha256');
  let length = 0;
  for (let pieces = 1; ; pieces++) {
    const piece = await pipe.read(buffer, { timeout: 30_000 });
    if (piece === null) return null;
    hash.update(buffer.subarray(0, piece.bytesRead));
    length += piece.bytesRead;
    if (piece.complete) return `length ${length}, pieces ${pieces}, SHA-256 ${hash.digest('hex').slice(0, 8)}`;
  }
}

async function serve(pipe: Pipe): Promise<void> {
  const buffer = Buffer.alloc(4096);
  try {
    let reply = await describeMessage(pipe, buffer);
    if (reply === null) return;
    // Windows tells who the client is once something has been read from it.
    const { user, sid } = await pipe.peerIdentity();
    console.log(`service: the client is ${user} (${sid})`);
    for (; reply !== null; reply = await describeMessage(pipe, buffer)) await pipe.write(Buffer.from(reply));
  } finally {
    await pipe.close();
  }
}

const name = String.raw`\\.\pipe\sockpeek-private-${process.pid}`;
const server = await listenPipe(name, { currentUserOnly: true }).catch((error: unknown) => {
  if (!(error instanceof SockpeekError) || error.code !== 'ERR_SOCKPEEK_UNSUPPORTED') throw error;
  console.log(error.message);
  process.exit(0);
});
const serving = (async () => {
  for await (const pipe of server) serve(pipe).catch(console.error);
})();

const script = join(import.meta.dirname, '../../../examples/private-service/client.py');
const client = spawn(process.argv[2] ?? 'python', [script, name], { stdio: ['ignore', 'pipe', 'pipe'] });
client.stdout.pipe(process.stdout);
client.stderr.pipe(process.stderr);
const [code] = (await once(client, 'close')) as [number | null];
process.exitCode = code ?? 1;
await server.close();
await serving;
