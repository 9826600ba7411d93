import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { connectPipe, listenPipe } from '../../lib/index.js';
import { uniquePath, until } from '../support/sockets.js';
import { needsWindowsAddon } from '../windows/support.js';
import {
  closing,
  expectCode,
  isPending,
  listening,
  message,
  needsAccessChecks,
  pipePair,
  replaceNative,
} from './support.js';

beforeEach(needsWindowsAddon);

test('a server takes many clients at once, and keeps them apart', async () => {
  const listener = await listening();
  const serving = (async () => {
    for await (const pipe of listener) void closing(pipe).readMessage().then(pipe.write.bind(pipe));
  })();
  const lengths = Array.from({ length: 60 }, (_, i) => i);
  const replies = lengths.map(async (length) => {
    const pipe = closing(await connectPipe(listener.name));
    await pipe.write(message(length));
    return pipe.readMessage();
  });
  expect(await Promise.all(replies)).toEqual(lengths.map(message));
  await listener.close();
  await serving;
});

test('clients that wrote and left before they were accepted are still heard', async () => {
  const listener = await listening();
  for (let i = 1; i <= 10; i++) {
    const client = await connectPipe(listener.name);
    await client.write(message(i));
    await client.close();
  }
  const heard = [];
  while (heard.length < 10) heard.push((await closing(await listener.accept()).readMessage()).length);
  expect(heard.sort((a, b) => a - b)).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9, 10]);
});

test('past the backlog a client waits until one is accepted, or until it gives up', async () => {
  const listener = await listening({ backlog: 2 });
  for (let i = 0; i < 2; i++) closing(await connectPipe(listener.name));
  await expectCode(connectPipe(listener.name, { timeout: 30 }), 'ERR_SOCKPEEK_TIMEOUT');
  const controller = new AbortController();
  const aborted = connectPipe(listener.name, { signal: controller.signal });
  const waiting = connectPipe(listener.name);
  controller.abort();
  await expectCode(aborted, 'ABORT_ERR');
  closing(await listener.accept());
  expect(closing(await waiting).type).toBe('message');
});

test('with wait, a client waits for a pipe that does not exist yet, or until it gives up', async () => {
  const name = uniquePath();
  await expectCode(connectPipe(name, { wait: true, timeout: 30 }), 'ERR_SOCKPEEK_TIMEOUT');
  await expectCode(connectPipe(name, { wait: true, signal: AbortSignal.timeout(30) }), 'ABORT_ERR');
  const waiting = connectPipe(name, { wait: true });
  expect(await isPending(waiting)).toBe(true);
  const listener = closing(await listenPipe(name));
  await closing(await waiting).write(message(1));
  // The clients that gave up would have come first.
  expect(await closing(await listener.accept()).readMessage()).toEqual(message(1));
  await expectCode(listener.accept({ timeout: 70 }), 'ERR_SOCKPEEK_TIMEOUT');
});

test('a timeout that is shorter than a tick of the timer still finds a pipe that came in time', async () => {
  const name = uniquePath();
  let tries = 0;
  // The server comes right after the last try that needs no timer.
  replaceNative('connect', (connect, ...args) => {
    const result = connect(...args);
    if (++tries === 5) void listenPipe(name).then(closing);
    return result;
  });
  // Time passes only when the test says so.
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const waiting = connectPipe(name, { wait: true, timeout: 30_000 });
  await until(() => tries >= 5);
  vi.advanceTimersByTime(30_000);
  expect(closing(await waiting).type).toBe('message');
});

test('wait does not outlast a denial', async () => {
  const listener = await listening({ access: 'write' });
  await expectCode(connectPipe(listener.name, { wait: true }), 'EPERM');
});

test('an accept that gives up loses no client, and close() rejects one that waits', async () => {
  const listener = await listening();
  await expectCode(listener.accept({ timeout: 1 }), 'ERR_SOCKPEEK_TIMEOUT');
  closing(await connectPipe(listener.name));
  expect(closing(await listener.accept()).peerPid).toBe(process.pid);
  const waiting = expectCode(listener.accept(), 'ERR_SOCKPEEK_CLOSED');
  await Promise.all([listener.close(), listener[Symbol.asyncDispose](), waiting]);
});

test('closing a server leaves accepted pipes open, and drops the others', async () => {
  const { listener, client, server } = await pipePair();
  const unaccepted = closing(await connectPipe(listener.name));
  await listener.close();
  expect(await unaccepted.readMessage()).toBeNull();
  await client.write(message(4));
  expect(await server.readMessage()).toEqual(message(4));
});

test('a name in use is EADDRINUSE, and is free again as soon as its server has closed', async () => {
  const first = await listening();
  const { name } = first;
  await expect(listenPipe(name)).rejects.toMatchObject({ code: 'EADDRINUSE', syscall: 'listen', path: name });
  await (await listenPipe(name, { firstInstance: false })).close();
  await first.close();
  await expect(connectPipe(name)).rejects.toMatchObject({ code: 'ENOENT', syscall: 'connect', path: name });
  for (let i = 0; i < 20; i++) await (await listenPipe(name)).close();
});

test('a name whose every instance is busy is still EADDRINUSE', async () => {
  const listener = await listening({ backlog: 1 });
  closing(await connectPipe(listener.name));
  await expectCode(listenPipe(listener.name), 'EADDRINUSE');
});

test('a one-way pipe refuses the other way', async () => {
  const listener = await listening({ access: 'write' });
  await expectCode(connectPipe(listener.name), 'EPERM');
  const client = closing(await connectPipe(listener.name, { access: 'read' }));
  const server = closing(await listener.accept());
  await expectCode(client.write(message(1)), 'EPERM');
  await expectCode(server.readMessage(), 'EPERM');
  await server.write(message(2));
  expect(await client.readMessage()).toEqual(message(2));
});

test('a security descriptor that grants access admits a client, at any impersonation level', async () => {
  const listener = await listening({ securityDescriptor: 'D:(A;;GA;;;WD)', allowRemote: true });
  for (const impersonation of ['anonymous', 'identification', 'impersonation', 'delegation']) {
    await closing(await connectPipe(listener.name, { impersonation })).write(message(1));
    expect(await closing(await listener.accept()).readMessage()).toEqual(message(1));
  }
});

test('a security descriptor that denies writing refuses a writer', async (context) => {
  needsAccessChecks(context);
  // 0x2 is FILE_WRITE_DATA. One instance, because making a second needs the same right.
  const listener = await listening({ securityDescriptor: 'D:(D;;0x2;;;WD)(A;;GA;;;WD)', backlog: 1 });
  await expectCode(connectPipe(listener.name), 'EPERM');
});

test('a security descriptor that shuts out its own server fails at once', async (context) => {
  needsAccessChecks(context);
  const name = uniquePath();
  await expectCode(listenPipe(name, { securityDescriptor: 'D:(D;;GA;;;WD)' }), 'EACCES');
  await expectCode(connectPipe(name), 'ENOENT');
});

test('a name may have any characters, and forward slashes', async () => {
  const name = `${uniquePath()}-žluť-管道-🧦`;
  const listener = closing(await listenPipe(name));
  closing(await connectPipe(name.replaceAll('\\', '/')));
  expect(closing(await listener.accept()).name).toBe(name);
  await expectCode(connectPipe(name.replace('管', '菅')), 'ENOENT');
});

test('a malformed name says what a name looks like', async () => {
  const prefix = '\\\\.\\pipe\\';
  const rests = ['', '\\', 'a\0b', '..\\x', 'a/../../x', 'a'.repeat(248)];
  for (const name of ['', 'x', 'x\\pipe\\y', ...rests.map((rest) => prefix + rest)]) {
    for (const open of [listenPipe, connectPipe]) {
      const message = expect.stringContaining(`${prefix}name`);
      await expect(open(name)).rejects.toMatchObject({ code: 'ERR_INVALID_ARG_VALUE', message });
    }
  }
  await expectCode(connectPipe(7), 'ERR_INVALID_ARG_TYPE');
});

test('bad options are refused', async () => {
  const name = uniquePath();
  for (const [options, code] of [
    [null, 'ERR_INVALID_ARG_TYPE'],
    [{ type: 'toString' }, 'ERR_INVALID_ARG_VALUE'],
    [{ access: 1 }, 'ERR_INVALID_ARG_TYPE'],
    [{ backlog: 0 }, 'ERR_OUT_OF_RANGE'],
    [{ inputBufferSize: 2 ** 32 }, 'ERR_OUT_OF_RANGE'],
    [{ allowRemote: 'no' }, 'ERR_INVALID_ARG_TYPE'],
    [{ currentUserOnly: 1 }, 'ERR_INVALID_ARG_TYPE'],
    [{ securityDescriptor: '' }, 'ERR_INVALID_ARG_VALUE'],
    [{ securityDescriptor: 'nonsense' }, 'ERR_INVALID_ARG_VALUE'],
  ]) {
    await expectCode(listenPipe(name, options), code);
  }
  await expectCode(connectPipe(name, { impersonation: 'all' }), 'ERR_INVALID_ARG_VALUE');
  await expectCode(connectPipe(name, { wait: 100 }), 'ERR_INVALID_ARG_TYPE');
});
