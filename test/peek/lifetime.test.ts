// What a waiting peek does to its process, and what the end of a process or Worker does to it.
import { expect, test } from 'vitest';
import { needsAddon } from '../support/addon.js';
import { program, runProgram, runScript } from '../support/programs.js';

// Only `socket` can keep the process alive.
const prelude = `
  import { once } from 'node:events';
  import fs from 'node:fs';
  import net from 'node:net';
  import { peek } from 'sockpeek';
  async function pair() {
    const server = net.createServer({ pauseOnConnect: true }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const peer = net.connect(server.address().port, '127.0.0.1');
    const [[socket]] = await Promise.all([once(server, 'connection'), once(peer, 'connect')]);
    server.close();
    return { socket, peer: peer.unref() };
  }
  const { socket, peer } = await pair();
`;

const success = (stdout) => ({ code: 0, signal: null, stdout, stderr: '' });

test.for(['', 'socket.unref().ref();'])('a waiting peek keeps the process alive %s', async (change) => {
  const script = `${prelude}
    const peeked = peek(socket, 2);
    ${change}
    setTimeout(() => peer.write('ok'), 50).unref();
    console.log(String(await peeked));
    socket.destroy();`;
  expect(await runScript(script)).toEqual(success('ok\n'));
});

test.for([
  'socket.unref(); wait();',
  'wait(); socket.unref();',
  "peer.write('a'); await peek(socket, 1); wait(); socket.unref();",
  'wait(); process.exit(0);',
])('the process ends after: %s', async (steps) => {
  const script = `${prelude}
    const wait = () => peek(socket, 2, { timeout: 3_600_000 }).finally(() => console.log('settled'));
    ${steps}`;
  expect(await runScript(script)).toEqual(success(''));
});

test('Workers peek at once, and can be terminated in the middle of it', async () => {
  const inWorker = `${prelude}
    import { parentPort } from 'node:worker_threads';
    peer.write('ab');
    parentPort.postMessage(String(await peek(socket, 2)));
    const stalled = peek(socket, 100, { timeout: 3_600_000 });
    const busy = await pair();
    for (let i = 0; i < 1e6; i++) {
      const peeked = peek(busy.socket, i + 1);
      busy.peer.write('x');
      await peeked;
    }`;
  const script = `${prelude}
    import { Worker } from 'node:worker_threads';
    const url = ${JSON.stringify(inWorker)}.replace("'sockpeek'", JSON.stringify(import.meta.resolve('sockpeek')));
    const descriptors = () => (process.platform === 'linux' ? fs.readdirSync('/proc/self/fd').length : 0);
    const mine = peek(socket, 4);
    async function round(_, i) {
      const worker = new Worker(new URL('data:text/javascript,' + encodeURIComponent(url)), { execArgv: [] });
      const [seen] = await once(worker, 'message');
      setTimeout(() => worker.terminate(), i * 5);
      await once(worker, 'exit');
      return seen;
    }
    await round(0, 0);
    const before = descriptors();
    const seen = await Promise.all(Array.from({ length: 6 }, round));
    peer.write('main');
    console.log(seen.join(''), String(await mine), descriptors() - before);
    socket.destroy();`;
  expect(await runScript(script)).toEqual(success('abababababab main 0\n'));
});

test('a waiting peek holds no thread', async (context) => {
  context.skip(process.platform !== 'linux', 'threads are counted in /proc');
  const script = `${prelude}
    const threads = () => fs.readdirSync('/proc/self/task').length;
    // Node starts its own pool on first use.
    await fs.promises.stat('.');
    const before = threads();
    const pairs = await Promise.all(Array.from({ length: 20 }, pair));
    const peeks = pairs.map(({ socket }) => peek(socket, 1));
    await fs.promises.stat('.');
    console.log(threads() - before);
    process.exit(0);`;
  expect(await runScript(script)).toEqual(success('0\n'));
});

test('a process that is out of descriptors still peeks in the kernel', async (context) => {
  needsAddon(context);
  const script = `${prelude}
    await peek(socket, 0);
    const log = console.log.bind(console, '%s');
    process.stdout;
    let spare = 0;
    try { for (; spare < 1000; spare++) fs.openSync('/dev/null'); } catch {}
    const peeked = peek(socket, 2, { kernelOnly: true });
    setTimeout(() => peer.write('ok'), 20).unref();
    log(await peeked + ' ' + socket.bytesRead + ' ' + (spare < 1000));`;
  const shell = ['-c', 'ulimit -n 128; exec "$0" --input-type=module -e "$1"', process.execPath, script];
  expect(await runProgram(program(context, 'sh'), shell)).toEqual(success('ok 0 true\n'));
});

test('signals do not disturb a peek', async (context) => {
  context.skip(process.platform === 'win32', 'Windows has no signals that interrupt a system call');
  const script = `${prelude}
    import { spawn } from 'node:child_process';
    import { discard } from 'sockpeek';
    const signalled = new Promise((resolve) => process.on('SIGUSR2', resolve));
    const storm = spawn('sh', ['-c', 'i=0; while [ $i -lt 20000 ]; do kill -USR2 $0; i=$((i+1)); done', String(process.pid)]);
    // Not 'exit': the storm can fill libuv's signal pipe, which then drops SIGCHLD.
    const exited = once(storm.stdout.resume(), 'end');
    storm.unref();
    let wrong = 0;
    for (let i = 0; !storm.stdout.readableEnded && i < 1e6; i++) {
      const peeked = peek(socket, 1);
      peer.write(Buffer.of(i));
      if ((await peeked)[0] !== (i & 255) || (await discard(socket, 1)) !== 1) wrong++;
    }
    await exited;
    // libuv runs signal handlers last in a turn, so the end can come before the first of them.
    console.log(wrong, await signalled);
    socket.destroy();`;
  expect(await runScript(script)).toEqual(success('0 SIGUSR2\n'));
});

test('standard input can be peeked at', async () => {
  const script = `
    import { peek } from 'sockpeek';
    const head = await peek(process.stdin, 5);
    console.log(head + '|' + Buffer.concat(await process.stdin.toArray()));`;
  expect(await runScript(script, { input: 'hello world' })).toEqual(success('hello|hello world\n'));
});

test('standard input can be peeked at when it is a FIFO', async (context) => {
  const script = `import { peek } from 'sockpeek'; console.log(await peek(process.stdin, 2) + (await process.stdin.toArray()))`;
  const shell = ['-c', 'printf abc | "$0" --input-type=module -e "$1"', process.execPath, script];
  expect(await runProgram(program(context, 'sh'), shell)).toEqual(success('ababc\n'));
});
