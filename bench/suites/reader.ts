import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { Reader } from 'sockpeek';
import { fromStream } from 'strtok3';
import { reportRatio, type Side, takeTurns, timePer } from '../support/compare.js';

const ITEM = 64;
const ITEMS_PER_CHUNK = 1024;

/** A stream of 64 KiB chunks in which every chunk boundary cuts an item, as in a real file. */
function streamOf(item: Buffer, chunks: number): Readable {
  const run = Buffer.alloc(ITEM * (ITEMS_PER_CHUNK + 1), item);
  const middle = run.subarray(20, 20 + ITEM * ITEMS_PER_CHUNK);
  const parts = [run.subarray(0, 20), ...Array<Buffer>(chunks - 1).fill(middle), middle.subarray(0, -20)];
  return Readable.from(parts, { objectMode: false });
}

/** Times `consume`, which gives the sum of a number from each item, and checks that sum. */
function side(item: Buffer, chunks: number, each: number, consume: (stream: Readable) => Promise<number>): Side {
  const count = chunks * ITEMS_PER_CHUNK;
  return () => timePer(count, async () => assert.equal(await consume(streamOf(item, chunks)), count * each));
}

async function lines(name: string, text: string, targets: boolean): Promise<void> {
  const item = Buffer.from(`${text}\n`);
  assert.equal(item.length, ITEM);
  const of = (consume: (stream: Readable) => Promise<number>): Side => side(item, 256, text.length, consume);
  const sum = async (iterable: AsyncIterable<string>): Promise<number> => {
    let total = 0;
    for await (const line of iterable) total += line.length;
    return total;
  };
  const samples = await takeTurns(
    {
      forEach: of(async (stream) => {
        let total = 0;
        await new Reader(stream).lines().forEach((line) => void (total += line.length));
        return total;
      }),
      'readline event': of(async (input) => {
        let total = 0;
        const lines = createInterface({ input, crlfDelay: Infinity }).on('line', (line) => (total += line.length));
        await once(lines, 'close');
        return total;
      }),
      'for await': of((stream) => sum(new Reader(stream).lines())),
      'readline for await': of((input) => sum(createInterface({ input, crlfDelay: Infinity }))),
    },
    { unit: 'ns a line' },
  );
  reportRatio(
    `${name}, forEach, rate against readline's 'line' event`,
    samples['readline event'],
    samples.forEach,
    targets ? { atLeast: 3 } : undefined,
  );
  reportRatio(
    `${name}, for await, rate against readline`,
    samples['readline for await'],
    samples['for await'],
    targets ? { atLeast: 1.5 } : undefined,
  );
}

async function frames(): Promise<void> {
  const item = Buffer.alloc(ITEM, 1);
  item.writeUInt32BE(ITEM);
  const chunks = 64;
  const of = (consume: (stream: Readable) => Promise<number>): Side => side(item, chunks, ITEM + 1, consume);
  const [header, frame] = [Buffer.alloc(4), Buffer.alloc(ITEM)];
  const samples = await takeTurns(
    {
      readAtLeast: of(async (stream) => {
        const reader = new Reader(stream);
        let total = 0;
        for (let i = 0; i < chunks * ITEMS_PER_CHUNK; i++) {
          const length = (await reader.peek(4)).readUInt32BE();
          total += (await reader.readAtLeast(frame, length))! + frame[ITEM - 1]!;
        }
        return total;
      }),
      readFull: of(async (stream) => {
        const reader = new Reader(stream);
        let total = 0;
        for (let i = 0; i < chunks * ITEMS_PER_CHUNK; i++) {
          const own = (await reader.readFull((await reader.peek(4)).readUInt32BE()))!;
          total += own.length + own[ITEM - 1]!;
        }
        return total;
      }),
      // Its fastest form: both buffers are reused.
      strtok3: of(async (stream) => {
        const tokenizer = await fromStream(stream);
        let total = 0;
        for (let i = 0; i < chunks * ITEMS_PER_CHUNK; i++) {
          await tokenizer.peekBuffer(header);
          total += (await tokenizer.readBuffer(frame, { length: header.readUInt32BE() })) + frame[ITEM - 1]!;
        }
        return total;
      }),
    },
    { unit: 'ns a frame' },
  );
  const name = 'peek 4 bytes, then read a 64-byte frame';
  reportRatio(`${name} into a reused buffer, rate against strtok3`, samples.strtok3, samples.readAtLeast, {
    atLeast: 4,
  });
  reportRatio(`${name} as a new Buffer, rate against strtok3`, samples.strtok3, samples.readFull, { atLeast: 4 });
}

await lines('64-byte lines', 'The quick brown fox jumps over the lazy dog, '.padEnd(63, 'x'), true);
await lines('64-byte lines with accents', 'Le cœur déçu mais l’âme plutôt naïve, '.padEnd(55, 'x'), false);
await frames();
