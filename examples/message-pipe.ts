// A message that is longer than the reader's buffer arrives in pieces, and only the last is complete. Windows only.
import { connectPipe, listenPipe, SockpeekError } from 'sockpeek';

const name = String.raw`\\.\pipe\sockpeek-example-${process.pid}`;
const server = await listenPipe(name).catch((error: unknown) => {
  if (!(error instanceof SockpeekError) || error.code !== 'ERR_SOCKPEEK_UNSUPPORTED') throw error;
  console.log(error.message);
  process.exit(0);
});

const client = await connectPipe(name);
await client.write(Buffer.from('This message is too long for 16 bytes'));
await client.write(Buffer.from('Over and out'));
await client.close();

const pipe = await server.accept();
const target = Buffer.alloc(16);
for (let piece = await pipe.read(target); piece !== null; piece = await pipe.read(target)) {
  console.log(`piece: "${target.toString('utf8', 0, piece.bytesRead)}", complete: ${piece.complete}`);
  if (piece.complete) break;
}

// Iteration, like readMessage(), joins the pieces.
for await (const message of pipe) console.log(`whole: "${message.toString()}"`);

await pipe.close();
await server.close();
