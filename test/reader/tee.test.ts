import { once } from 'node:events';
import { PassThrough, Writable } from 'node:stream';
import { expect, test, vi } from 'vitest';
import { PooledBuffer, tee } from '../../lib/index.js';
import { readToEnd, turns, until } from '../support/sockets.js';
import { coded, cut, pattern } from '../support/sources.js';

const failure = new Error('broken');

function slowSink(chunks) {
  return new Writable({ write: (chunk, _, done) => setImmediate(() => done(void chunks.push(chunk))) });
}

test('copies all, in memory of its own, and ends after the sink has finished', async () => {
  const bytes = pattern(300_000);
  const copied = [];
  const sink = slowSink(copied);
  const seen = [];
  for await (const chunk of tee(cut(bytes, 7000), sink)) {
    seen.push(Buffer.from(chunk));
    chunk.fill(0);
  }
  expect([Buffer.concat(seen).equals(bytes), Buffer.concat(copied).equals(bytes)]).toEqual([true, true]);
  expect(sink.writableFinished).toBe(true);
});

test('copies to a PooledBuffer and to a web stream, which it closes', async () => {
  const buffer = new PooledBuffer();
  const close = vi.fn();
  const web = new WritableStream({ write: (chunk) => void buffer.write(chunk), close });
  await readToEnd(tee(tee('ab', buffer), web));
  expect([`${buffer.read()}`, close.mock.calls.length]).toEqual(['abab', 1]);
});

test.for(['sink', 'consumer'])('a stalled %s holds back the source', async (stalled) => {
  const pull = vi.fn((target) => target.length);
  const stream = tee(pull, stalled === 'sink' ? new Writable({ write() {} }) : () => {});
  if (stalled === 'sink') stream.resume();
  else await once(stream, 'readable');
  await turns(10);
  expect(pull).toHaveBeenCalledTimes(1);
  stream.destroy();
});

test("the source's error reaches both sides, after its bytes", async () => {
  const source = new PassThrough();
  const copied = [];
  const sink = slowSink(copied);
  const reading = readToEnd(tee(source, sink));
  source.write('abc');
  source.destroy(failure);
  await expect(reading).rejects.toBe(failure);
  expect([`${copied}`, sink.errored]).toEqual(['abc', failure]);
});

test.for([
  ['error', failure, failure],
  ['early close', undefined, coded('CLOSED')],
])("the sink's %s fails the stream and closes the source, even while idle", async ([, error, expected]) => {
  const [source, sink] = [new PassThrough(), new PassThrough()];
  const stream = tee(source, sink);
  sink.destroy(error);
  expect((await once(stream, 'error'))[0]).toMatchObject(expected);
  expect(source.destroyed).toBe(true);
});

test('destroying it closes the source, and the sink does not look complete', async () => {
  const [source, sink] = [new PassThrough(), new PassThrough()];
  const stream = tee(source, sink).resume();
  source.write('abc');
  await until(() => sink.readableLength === 3);
  await once(stream.destroy(), 'close');
  expect([source.destroyed, sink.destroyed, sink.writableEnded]).toEqual([true, true, false]);
});

test('with end: false the sink stays open, with no listener left', async () => {
  const sink = new PassThrough();
  const events = sink.eventNames();
  await once(tee('a', sink, { end: false }).resume(), 'close');
  await once(tee('b', sink, { end: false }).destroy(), 'close');
  expect([sink.writable, `${sink.read()}`, sink.eventNames()]).toEqual([true, 'a', events]);
});

test('a bad source leaves the sink as it was', () => {
  const sink = new WritableStream();
  expect(() => tee(1, sink)).toThrow(TypeError);
  expect(sink.locked).toBe(false);
});
