// Reads from a pipe into one reused buffer until the writer closes its end.
import { PassThrough } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import { Reader } from 'sockpeek';

const pipe = new PassThrough();

async function write(): Promise<void> {
  for (const message of ['one', 'two', 'a longer third']) {
    pipe.write(message);
    await setTimeout(10);
  }
  pipe.end();
}

async function read(): Promise<void> {
  const reader = new Reader(pipe);
  const buffer = Buffer.alloc(8);
  for (let count = await reader.read(buffer); count !== null; count = await reader.read(buffer)) {
    console.log(`read: ${buffer.toString('utf8', 0, count)}`);
  }
  console.log(`the writer closed after ${reader.position} bytes`);
  await reader.close();
}

await Promise.all([write(), read()]);
