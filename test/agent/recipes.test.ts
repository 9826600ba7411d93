// Runs the code of docs/connection-pools.md as it stands in the page.
import { execFileSync } from 'node:child_process';
import { chownSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import ts from 'typescript';
import { expect, onTestFinished, test } from 'vitest';
import { addonExpected, needsAddon } from '../support/addon.js';
import { root, runScript } from '../support/programs.js';
import { credentials } from '../support/tls.js';

const page = readFileSync(join(root, 'docs/connection-pools.md'), 'utf8');

/** The first sample under a heading, as JavaScript. */
function recipe(heading) {
  const [, code] = /```[jt]s\r?\n(.*?)```/s.exec(page.slice(page.indexOf(`# ${heading}`)));
  return ts.transpile(code, { target: ts.ScriptTarget.ES2022, module: ts.ModuleKind.ES2022 });
}

async function output(source, env = {}) {
  const { stdout, stderr, code } = await runScript(source, { env: { ...process.env, ...env } });
  expect(code, stderr).toBe(0);
  return stdout.trim().split(/\r?\n/);
}

/** A server in the client's own process. `closeAll` closes its connections and then blocks the event loop. */
const server = (protocol) => `
  const { once } = await import('node:events');
  const ends = [];
  const server = (await import('node:${protocol}')).createServer(${JSON.stringify(credentials)}, (req, res) => {
    if (req.url === '/last') res.setHeader('connection', 'close');
    req.resume().on('end', () => res.end('ok'));
  });
  await once(server.on('connection', (socket) => ends.push(socket)).listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  const settle = () => new Promise((resolve) => setTimeout(resolve, 20));
  const closeAll = () => {
    for (const end of ends) end.destroy();
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);
  };`;

test('the opening example gets its response, on a new connection if the old one has closed', async () => {
  const source = `${recipe('Connection pools')} ${server('https')}
    Object.assign(agent.options, { ca: ${JSON.stringify(credentials.cert)}, servername: 'localhost' });
    console.log(await getStatus('https://127.0.0.1:' + port));
    while (Object.keys(agent.freeSockets).length === 0) await settle();
    if (${addonExpected}) closeAll();
    console.log(await getStatus('https://127.0.0.1:' + port), ends.length);
    process.exit();`;
  expect(await output(source)).toEqual(['200', addonExpected ? '200 2' : '200 1']);
});

const fetching = (prelude) => `${prelude} ${server('http')}
  const post = (path = '/') => fetch('http://127.0.0.1:' + port + path, { method: 'POST', body: 'a' }).then(
    (response) => response.text(),
    () => 'failed',
  );
  for (let i = 0; i < 2; i++) {
    console.log(await post(), ends.length);
    await settle();
  }
  closeAll();
  console.log(await post(), ends.length);
  console.log(String(await Promise.all([post('/last'), post('/last'), post()])));
  // On Windows, Node 24 can abort in a process.exit() that follows a fetch.
  server.close().closeAllConnections();`;

test('the fetch recipe keeps a healthy connection and leaves a closed one', async (context) => {
  context.skip(process.env.SOCKPEEK_WINE === '8', 'fetch cannot connect under Wine 8');
  const lines = await output(fetching(recipe('`fetch`')));
  expect([lines[0], lines[1], lines[3]]).toEqual(['ok 1', 'ok 1', 'ok,ok,ok']);
  if (addonExpected) expect(lines[2]).toBe('ok 2');
});

test('without the fetch recipe, the request on the closed connection fails', async (context) => {
  context.skip(process.env.SOCKPEEK_WINE === '8', 'fetch cannot connect under Wine 8');
  needsAddon(context);
  const undici = process.binding('natives')['internal/deps/undici/undici'];
  context.skip(undici.includes('IdleSocketValidation'), "this Node's fetch lets the event loop poll first");
  expect((await output(fetching('')))[2]).toMatch(/^failed/);
});

test('takeLive passes over a closed socket', async () => {
  const source = `${recipe('A pool of your own')} ${server('http')}
    const { connect } = await import('node:net');
    const open = async () => {
      const socket = connect(port, '127.0.0.1');
      await Promise.all([once(socket, 'connect'), once(server, 'connection')]);
      return socket;
    };
    const [live, dead] = [await open(), await open()];
    ends.shift();
    closeAll();
    if (!${addonExpected}) await once(dead.resume(), 'close');
    const idle = [live, dead];
    console.log(takeLive(idle) === live, dead.destroyed, takeLive(idle));
    process.exit();`;
  expect(await output(source)).toEqual(['true true undefined']);
});

/** Starts a PostgreSQL server that listens on a Unix socket only, and gives the folder of that and of its programs. */
function startPostgres(context) {
  context.skip(process.platform !== 'linux', "the test looks for PostgreSQL where Debian's package puts it");
  const versions = existsSync('/usr/lib/postgresql') ? readdirSync('/usr/lib/postgresql') : [];
  const bin = versions
    .map((version) => `/usr/lib/postgresql/${version}/bin`)
    .find((bin) => existsSync(`${bin}/initdb`));
  if (!bin && process.env.CI) throw new Error('postgresql must be installed in CI');
  context.skip(!bin, 'postgresql is not installed');

  const host = mkdtempSync(join(tmpdir(), 'sockpeek-pg-'));
  onTestFinished(() => rmSync(host, { recursive: true, force: true }));
  // PostgreSQL refuses to run as root.
  const user = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
  if (user.uid) chownSync(host, user.uid, user.gid);
  const run = (name, ...args) =>
    execFileSync(join(bin, name), ['-D', join(host, 'data'), ...args], { ...user, cwd: host, env: {} });
  run('initdb', '--no-sync', '--no-locale', '--auth=trust', '--username=test');
  run('pg_ctl', 'start', '-l', join(host, 'log'), '-o', `-F -k ${host} -c listen_addresses=`);
  onTestFinished(() => void run('pg_ctl', 'stop', '-m', 'immediate'));
  return { host, bin };
}

test('the pg recipe leaves the connections that PostgreSQL ended, where the pool alone fails', async (context) => {
  needsAddon(context);
  const { host, bin } = startPostgres(context);
  const source = `${recipe('A `pg` pool')}
    import { execFileSync } from 'node:child_process';
    import pg from 'pg';
    const endOthers = "select pg_terminate_backend(pid, 30000) from pg_stat_activity where application_name = 'pool'";
    for (const connect of [connectLive, (pool) => pool.connect()]) {
      const pool = new pg.Pool({ application_name: 'pool' }).on('error', () => {});
      const backend = async () => {
        const client = (await connect(pool)).on('error', () => {});
        const result = await client.query('select pg_backend_pid() as pid').catch(() => undefined);
        client.release();
        return result?.rows[0].pid;
      };
      const pids = await Promise.all([backend(), backend(), backend()]);
      const isReused = pids.includes(await backend());
      execFileSync('${bin}/psql', ['-c', endOthers], { env: { ...process.env, LD_PRELOAD: '' } });
      console.log(isReused, (await backend()) === undefined ? 'failed' : 'answered');
    }
    process.exit();`;
  const env = { PGHOST: host, PGPORT: '5432', PGUSER: 'test', PGDATABASE: 'postgres' };
  expect(await output(source, env)).toEqual(['true answered', 'true failed']);
});
