// Hand-offs between unlike sides: another release, another copy of the package, no addon, and other users of the socket.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, expect, test } from 'vitest';
import { applyProxyHeader, peek, readProxyHeader, relay } from '../../lib/index.js';
import { program, root, runScript } from '../support/programs.js';
import { readToEnd, socketPair, turns } from '../support/sockets.js';
import { reportTo } from './support/children.js';
import { CLOSED, manyPairs, outcomes, startChild, targetUrl, TIMEOUT } from './support/targets.js';

const FIRST_RELEASE = '181ee1d';
let folder;
afterAll(() => folder && rmSync(folder, { recursive: true }));

/** The URL of the first release's real code, bundled from the history. */
async function firstRelease(context) {
  const [git, tar] = [program(context, 'git'), program(context, 'tar')];
  const options = { cwd: root, env: { ...process.env, LD_PRELOAD: undefined }, stdio: 'pipe' };
  if (folder === undefined) {
    let input;
    try {
      input = execFileSync(git, ['archive', FIRST_RELEASE, 'lib'], options);
    } catch {
      context.skip(`this clone is shallow, or for another reason lacks commit ${FIRST_RELEASE}`);
    }
    folder = mkdtempSync(join(tmpdir(), 'sockpeek-'));
    execFileSync(tar, ['-x', '-C', folder], { ...options, input });
    const { buildSync } = await import('esbuild');
    const files = { entryPoints: [join(folder, 'lib/index.ts')], outfile: join(folder, 'old.mjs') };
    buildSync({ ...files, bundle: true, format: 'esm', platform: 'node', target: 'node20', tsconfigRaw: {} });
  }
  return pathToFileURL(join(folder, 'old.mjs')).href;
}

async function expectToWork({ send, warmUp, stick, wake, order }) {
  await warmUp();
  const { socket, peer } = await socketPair();
  peer.write('PROXY TCP4 192.0.2.1 192.0.2.2 1111 443\r\nqueued');
  applyProxyHeader(socket, await readProxyHeader(socket));
  socket.unshift('buffered ');
  await stick();
  await expect(send(socket, { id: -1 }, { timeout: 20 })).rejects.toMatchObject(TIMEOUT);
  wake();
  const pairs = await manyPairs(5);
  await Promise.all([send(socket, { id: 9 }), ...pairs.map(({ id, socket }) => send(socket, { id }))]);
  expect(await reportTo(peer.end())).toMatchObject({ text: 'buffered queued', remoteAddress: '192.0.2.1' });
  for (const { id, peer } of pairs) expect(await reportTo(peer.end())).toMatchObject({ text: String(id) });
  expect((await order('served')).filter(Number.isInteger)).toEqual([9, 0, 1, 2, 3, 4]);
}

test('a child with no addon is served', () => expectToWork(startChild({ SOCKPEEK_NO_ADDON: '1' })));

test('a child of the first release is served', async (context) =>
  expectToWork(startChild({ LIBRARY: await firstRelease(context) })));

/** Sends six sockets to one child, by each of these libraries in turn. */
async function sendWith(libraries) {
  const { code, stdout, stderr } = await runScript(`
    import { fork } from 'node:child_process';
    import { once } from 'node:events';
    import net from 'node:net';
    import { json } from 'node:stream/consumers';
    const libraries = await Promise.all(${JSON.stringify(libraries)}.map((name) => import(name)));
    const child = fork(new URL('${targetUrl}'), { execArgv: [] });
    const server = net.createServer({ pauseOnConnect: true }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const reports = [];
    for (let id = 0; id < 6; id++) {
      reports.push(json(net.connect(server.address().port, '127.0.0.1').end(String(id))));
      const [socket] = await once(server, 'connection');
      socket.unshift('buffered ');
      libraries[id % libraries.length].sendSocket(child, socket, { id }, { timeout: 50_000 });
    }
    console.log((await Promise.all(reports)).map(({ text, detail }) => text + detail.id).join());
    child.disconnect();
    server.close();`);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout.trim()).toBe([0, 1, 2, 3, 4, 5].map((id) => `buffered ${id}${id}`).join());
}

test('a parent of the first release is served, also beside this one', async (context) => {
  const old = await firstRelease(context);
  await Promise.all([sendWith([old]), sendWith([old, 'sockpeek'])]);
});

const otherCopy = pathToFileURL(join(root, 'dist/index.js')).href;

test('two copies in the parent that send one socket have it served once', async () => {
  const { sendSocket } = await import(otherCopy);
  const { send, target, order } = await startChild().warmUp();
  for (const { id, socket, peer } of await manyPairs(6)) {
    const sends = [() => send(socket, { id }), () => sendSocket(target, socket, { id })];
    const sent = await outcomes((id % 2 ? sends : sends.reverse()).map((start) => start()));
    expect(sent.sort()).toEqual([false, true]);
    expect(await reportTo(peer.end())).toMatchObject({ text: String(id) });
  }
  expect((await order('served')).filter(Number.isInteger)).toEqual([0, 1, 2, 3, 4, 5]);
});

test('two copies in the child have one receiver between them', async () => {
  const { order, warmUp } = await startChild().warmUp();
  expect(await order('receiveWithOtherCopy')).toMatchObject({ code: 'ERR_SOCKPEEK_UNSUPPORTED' });
  await order('close');
  await order('receiveWithOtherCopy');
  await warmUp();
  expect(await order('served')).toHaveLength(2);
});

test('a send displaces a waiting peek, and a socket being sent refuses a peek and a relay', async () => {
  const { send, order } = startChild({ LATER: '1' });
  const [{ socket, peer }, other] = await manyPairs(2);
  const waiting = outcomes([peek(socket, 100)]);
  await turns();
  const sent = send(socket);
  expect(await waiting).toEqual([false]);
  const refusal = { ...CLOSED, message: expect.stringContaining('being sent') };
  await expect(peek(socket, 100)).rejects.toMatchObject(refusal);
  await expect(relay(socket, other.socket)).rejects.toMatchObject(refusal);
  await order('receive');
  await sent;
  expect(await reportTo(peer.end(' more'))).toMatchObject({ text: '0 more' });
});

test('a socket that is being relayed is refused, and its relay goes on', async () => {
  const [one, two] = await manyPairs(2);
  const relayed = relay(one.socket, two.socket);
  await turns();
  await expect(startChild().send(one.socket)).rejects.toMatchObject({
    ...CLOSED,
    message: expect.stringMatching(/relay/),
  });
  const texts = await Promise.all([readToEnd(one.peer.end('a')), readToEnd(two.peer.end('b'))]);
  expect(texts.map(String)).toEqual(['1b', '0a']);
  await relayed;
});
