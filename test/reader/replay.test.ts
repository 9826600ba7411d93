import { describe, expect, test, vi } from 'vitest';
import { BufferPool, Replay } from '../../lib/index.js';
import { turns } from '../support/sockets.js';
import { coded, cut, kinds, manualSources, pattern } from '../support/sources.js';

test('with two readers of one replay, one of them idle, the other finishes', async () => {
  const bytes = pattern(3_000_000);
  const replay = new Replay(kinds['a Node stream'](cut(bytes, 50_000)));
  const [idle, busy] = [replay.reader(), replay.reader()];
  await idle.readFull(10);
  expect((await busy.readAll()).equals(bytes)).toBe(true);
  await busy.close();
  expect((await idle.readAll()).equals(bytes.subarray(10))).toBe(true);
});

test('records only on demand, and once', async () => {
  const pull = vi.fn((target) => target.write('abc'));
  const replay = new Replay(pull);
  const readers = [replay.reader(), replay.reader()];
  await turns();
  expect(pull).toHaveBeenCalledTimes(0);
  for (const reader of readers) expect(`${await reader.readFull(5)}`).toBe('abcab');
  expect(pull).toHaveBeenCalledTimes(2);
});

test('only the reader that asks past the limit gets LIMIT', async () => {
  const replay = new Replay('abcdef', { limit: 5 });
  const greedy = replay.reader();
  await expect(greedy.readAll()).rejects.toMatchObject(coded('LIMIT'));
  for (const reader of [greedy, replay.reader()]) expect(`${await reader.readFull(5)}`).toBe('abcde');
  expect(`${await new Replay('abcde', { limit: 5 }).reader().readAll()}`).toBe('abcde');
});

describe.for(manualSources)('of %s that stalls', ([, make]) => {
  test('a reader that gives up or closes does not disturb those that wait', async () => {
    const { source, send } = make();
    const replay = new Replay(source);
    const [impatient, leaving, ...patient] = Array.from({ length: 4 }, () => replay.reader());
    const timingOut = impatient.readLine({ timeout: 1 });
    const lines = patient.map((reader) => reader.readLine());
    await expect(timingOut).rejects.toMatchObject(coded('TIMEOUT'));
    await leaving.close();
    send('one\n');
    expect(await Promise.all([replay.reader().readLine(), ...lines, impatient.readLine()])).toEqual(
      Array(4).fill('one'),
    );
  });

  test('close ends every reader and gives the memory back', async () => {
    const { source, send } = make();
    const pool = new BufferPool();
    const onClose = vi.fn();
    const replay = new Replay(source, { pool, onClose });
    const [midway, waiting, moved] = [replay.reader(), replay.reader(), replay.reader()];
    moved.reset('other');
    send('abc');
    await midway.readFull(1);
    const refused = expect(waiting.readAll()).rejects.toMatchObject(coded('CLOSED'));
    await Promise.all([replay.close(), replay[Symbol.asyncDispose](), refused]);
    await expect(midway.readFull(1)).rejects.toMatchObject(coded('CLOSED'));
    expect(() => replay.reader()).toThrow(expect.objectContaining(coded('CLOSED')));
    if (typeof source === 'function') send('late');
    await turns();
    expect([pool.stats.leased, onClose.mock.calls.length]).toEqual([0, 1]);
    expect(`${await moved.readAll()}`).toBe('other');
  });
});

test('does not keep a reader that was dropped without being closed', async () => {
  const replay = new Replay('abc');
  const dropped = new WeakRef(replay.reader());
  await dropped.deref().readFull(1);
  await turns();
  globalThis.gc();
  expect(dropped.deref()).toBe(undefined);
  await replay.close();
});

test.for(['reader', 'replay'])("a reader's onClose can close the replay, when the %s closes first", async (first) => {
  const onClose = vi.fn();
  const replay = new Replay('abc', { onClose });
  const reader = replay.reader({ onClose: () => replay.close() });
  await (first === 'reader' ? reader : replay).close();
  await reader.close();
  expect(onClose).toHaveBeenCalledTimes(1);
});
