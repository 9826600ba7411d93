// Memory follows the bytes, however they were cut up. A chunk costs a hundred bytes of heap or more, so in these heaps a
// call that kept its chunks would end the process.
import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { peek } from '../../lib/index.js';
import { collect, nodeLike } from '../support/libraries.js';
import { runScript } from '../support/programs.js';
import { cut, pattern } from '../support/sources.js';

test('every limit is reached with one-byte chunks in a small heap', async () => {
  const script = `
    import { Readable } from 'node:stream';
    import listed from 'readable-stream';
    import { discard, peek, peekUntil, PooledBuffer, Reader, Replay, tee } from 'sockpeek';
    const limit = 200_000;
    const drip = (Stream = Readable) => {
      let left = limit + 10;
      return new Stream({
        read() {
          while (this.push(left-- > 0 ? Buffer.from('a') : null));
        },
        highWaterMark: 256,
      });
    };
    const calls = [
      async () => (await peek(drip(), limit)).length,
      () => discard(drip(), limit),
      () => peekUntil(drip(listed.Readable), '\\n', { limit }),
      () => new Reader(drip(), { limit }).readLine(),
      () => new Replay(drip(), { limit }).reader().readAll(),
      () => new PooledBuffer({ limit }).readFrom(drip()),
      () => new Reader(tee(drip(), new PooledBuffer({ limit }))).readAll(),
    ];
    for (const call of calls) console.log(await call().then(String, (error) => error.code));
  `;
  const { stdout, stderr } = await runScript(script, { flags: ['--max-old-space-size=16'] });
  expect(stdout + stderr).toBe('200000\n'.repeat(2) + 'ERR_SOCKPEEK_LIMIT\n'.repeat(5));
});

function chunksOf(stream) {
  const chunks = [];
  return collect(stream.on('data', (chunk) => chunks.push(chunk))).then(() => chunks);
}

test.for(Object.entries(nodeLike))(
  'small chunks of %s are joined across peeks, in memory of their own',
  async ([, library]) => {
    const bytes = pattern(1000);
    const stream = library.through();
    for (const [i, chunk] of cut(bytes, 1).entries()) await Promise.all([peek(stream, i + 1), stream.write(chunk)]);
    stream.end();
    const chunks = await chunksOf(stream);
    expect(Buffer.concat(chunks).equals(bytes)).toBe(true);
    expect(chunks.length).toBeLessThan(100);
    const last = chunks.at(-1);
    expect(Buffer.from(last.buffer, last.length).some(Boolean)).toBe(false);
  },
);

test.for([
  ['a few small chunks', 1, 60],
  ['many larger ones', 256, 200],
])('%s reach a reader as they came', async ([, size, count]) => {
  const stream = new PassThrough();
  const peeked = peek(stream, size * count);
  for (const chunk of cut(pattern(size * count), size)) stream.write(chunk);
  await peeked;
  expect(await chunksOf(stream.end())).toHaveLength(count);
});
