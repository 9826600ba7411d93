// What else goes on around a socket while it is peeked at.
import { AsyncLocalStorage } from 'node:async_hooks';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { discard, peek, peekUntil } from '../../lib/index.js';
import { needsAddon } from '../support/addon.js';
import { program, root } from '../support/programs.js';
import { listen, owned, socketPair, turns, until, write } from '../support/sockets.js';
import { hashInChild, text } from './support.js';

test('a socket that is connected again as soon as it closes can be peeked at again', async (context) => {
  // Bytes in the stream's own buffer would outlive the connection.
  needsAddon(context);
  let count = 0;
  const address = await listen(net.createServer((socket) => socket.on('error', () => {}).write(`hello ${++count}`)));
  const socket = owned(net.connect(address));
  expect(await text(peek(socket, 7))).toBe('hello 1');
  socket.destroy().connect(address);
  // The old handle's 'close' event is still to come.
  expect(await text(peek(socket, 7))).toBe('hello 2');
});

test('a dialled socket that was sent to another process is closed to a peek', async () => {
  const { peer } = await socketPair();
  void hashInChild()(peer);
  await until(() => peer.pending);
  await expect(peek(peer, 1)).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_CLOSED' });
});

test("a held reader does not get another connection's async context", async (context) => {
  needsAddon(context);
  const storage = new AsyncLocalStorage();
  onTestFinished(() => storage.disable());
  for (const name of ['first', 'second']) {
    const { socket, peer } = await socketPair();
    socket.unshift('a');
    const seen = new Promise((resolve) => socket.once('data', () => resolve(storage.getStore())));
    void storage.run(name, () => peek(socket, 2));
    socket.resume();
    await turns();
    peer.write('b');
    expect(await seen).toBe(name);
  }
});

test.for(['peek', 'discard'])('bytes that trickle in for a %s count as activity for setTimeout', async (call) => {
  const { socket, peer } = await socketPair();
  socket.setTimeout(60_000);
  const activity = vi.spyOn(socket, '_unrefTimer');
  const waiting = call === 'peek' ? peek(socket, 5) : undefined;
  for (const byte of 'abcd') {
    activity.mockClear();
    await write(peer, byte);
    if (call === 'discard') await discard(socket, 1);
    await until(() => activity.mock.calls.length > 0 || socket.bytesRead > 0);
  }
  peer.write('e');
  expect(await text(waiting ?? peek(socket, 1))).toBe(waiting ? 'abcde' : 'e');
});

test('a search sees bytes that unshift() put in front of those it had passed', async () => {
  const { socket, peer } = await socketPair();
  const line = peekUntil(socket, '\n');
  await write(peer, 'bcd');
  await sleep(20);
  socket.unshift('a\n');
  peer.write('e\n');
  expect(await text(line)).toBe('a\n');
});

test.for(['x', ''])('a peek at standard input, a FIFO that holds %j, lets the process exit', async (input, context) => {
  const script = `import { peek } from 'sockpeek';
    console.log(String(await peek(process.stdin, 1, { timeout: ${input ? 30_000 : 20} }).catch((error) => error.code)));`;
  // cat keeps the FIFO open until the test ends its input.
  const line = 'cat | { "$0" --input-type=module -e "$1"; echo exited; }';
  const shell = spawn(program(context, 'sh'), ['-c', line, process.execPath, script], { cwd: root });
  onTestFinished(() => void shell.stdin.end());
  shell.stdin.write(input);
  expect(await text(peekUntil(shell.stdout, 'exited'))).toBe(`${input || 'ERR_SOCKPEEK_TIMEOUT'}\nexited`);
  await once(shell.stdin.end(), 'close');
});
