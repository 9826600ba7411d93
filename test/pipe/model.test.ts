import fc from 'fast-check';
import { beforeEach, expect, test } from 'vitest';
import { connectPipe } from '../../lib/index.js';
import { turns } from '../support/sockets.js';
import { needsWindowsAddon } from '../windows/support.js';
import { expectBytes, expectCode, listening, message } from './support.js';

beforeEach(needsWindowsAddon);

// Around each size at which the library changes its way of reading.
const size = fc.constantFrom(0, 1, 2, 63, 1000, 4095, 4096, 4097, 9000, 65_536, 65_537);
const step = fc.record({
  kind: fc.constantFrom('write', 'write', 'write', 'read', 'readMessage', 'peek', 'abort', 'turn'),
  size,
  other: size,
  giveUp: fc.boolean(),
});

/** Runs the steps on a pipe and on `queue`, an array of the unread part of each message. */
async function play(writer, reader, steps, hasMessages) {
  const queue = [];
  const next = () => (hasMessages ? (queue[0] ?? Buffer.alloc(0)) : Buffer.concat(queue));
  async function write(length) {
    await writer.write(message(length));
    if (hasMessages || length > 0) queue.push(message(length));
  }
  function consume(bytes) {
    expectBytes(bytes, next().subarray(0, bytes.length));
    const rest = next().subarray(bytes.length);
    queue.splice(0, hasMessages ? 1 : queue.length, ...(rest.length > 0 ? [rest] : []));
  }

  for (const { kind, size, other, giveUp } of steps) {
    const target = Buffer.alloc(size);
    const whole = kind === 'readMessage' && hasMessages;
    if (kind === 'write') {
      await write(size);
    } else if (kind === 'turn') {
      await turns(1);
    } else if (kind === 'peek') {
      const bytesRead = Math.min(size, next().length);
      const leftInMessage = hasMessages ? next().length - bytesRead : 0;
      expect(reader.peek(target)).toEqual({ bytesRead, available: Buffer.concat(queue).length, leftInMessage });
      expectBytes(target.subarray(0, bytesRead), next().subarray(0, bytesRead));
    } else if (queue.length === 0 && (giveUp || kind === 'abort')) {
      const controller = new AbortController();
      const read = reader.read(target, kind === 'abort' ? { signal: controller.signal } : { timeout: 0 });
      // Without an await, so that the bytes are on their way to the read as it is aborted.
      const writing = kind === 'abort' && write(other);
      controller.abort();
      await expectCode(read, kind === 'abort' ? 'ABORT_ERR' : 'ERR_SOCKPEEK_TIMEOUT');
      await writing;
    } else {
      const read = (whole ? reader.readMessage({ limit: size }) : reader.read(target)).catch((error) => error.code);
      if (queue.length === 0) await write(other + 1);
      const result = await read;
      if (whole && next().length > size) {
        expect(result).toBe('ERR_SOCKPEEK_LIMIT');
      } else if (whole) {
        expect(result).toHaveLength(next().length);
        consume(result);
      } else {
        if (hasMessages) {
          expect(result).toEqual({ bytesRead: Math.min(size, next().length), complete: next().length <= size });
        } else {
          expect([result.bytesRead > 0, result.complete]).toEqual([size > 0, true]);
        }
        consume(target.subarray(0, result.bytesRead));
      }
    }
  }

  await writer.close();
  for (const target = Buffer.alloc(70_000); queue.length > 0;) {
    consume(target.subarray(0, (await reader.read(target)).bytesRead));
  }
  expect(await reader.read(Buffer.alloc(1))).toBeNull();
}

test.for(['message', 'byte'])('a %s-type pipe behaves as a plain array', async (type) => {
  // Room for every write of a run, so that the model need not know when one waits.
  const listener = await listening({ type, inputBufferSize: 8 << 20, outputBufferSize: 8 << 20 });
  const steps = fc.array(step, { minLength: 10, maxLength: 40 });
  await fc.assert(
    fc.asyncProperty(steps, fc.boolean(), async (steps, clientWrites) => {
      const ends = [await connectPipe(listener.name), await listener.accept()];
      const [writer, reader] = clientWrites ? ends : ends.toReversed();
      await play(writer, reader, steps, type === 'message').finally(() => Promise.all(ends.map((end) => end.close())));
    }),
    { seed: Number(process.env.SEED ?? 234), numRuns: Number(process.env.RUNS ?? 80) },
  );
});
