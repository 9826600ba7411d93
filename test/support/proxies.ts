// HAProxy and nginx on loopback, until the test ends. Each inherits a socket that already listens, so there is no port
// to guess and no start-up to wait for. `context` is the test's first argument.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { program } from './programs.js';

const NGINX_STREAM_MODULE = '/usr/lib/nginx/modules/ngx_stream_module.so';

/** An address as both programs' configurations spell it. */
export function hostPort({ host, port }) {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

async function start(path, host, prepare) {
  const server = net.createServer();
  await once(server.listen({ host, port: 0 }), 'listening');
  const address = { host, port: server.address().port };
  const folder = mkdtempSync(join(tmpdir(), 'sockpeek-'));
  const file = join(folder, 'config');
  const { config, args, env } = prepare({ address, folder, file });
  writeFileSync(file, config);

  const child = spawn(path, args, {
    stdio: ['ignore', 'ignore', 'pipe', server._handle.fd],
    env: { ...process.env, ...env },
  });
  server.close();
  let log = '';
  child.stderr.on('data', (chunk) => (log += chunk));
  const closed = once(child, 'close');
  onTestFinished(async () => {
    const early = child.exitCode ?? child.signalCode;
    child.kill();
    await closed;
    rmSync(folder, { recursive: true });
    if (early !== null) throw new Error(`${path} ended by itself, with ${early}:\n${log}`);
  });
  return address;
}

/**
 * A TCP proxy to `to`. Gives the options for `net.connect`. `bind` and `server` end the lines of those names, as
 * `accept-proxy` and `send-proxy-v2` do, and `lines` are further lines of the section.
 */
export function startHaproxy(context, { to, bind = '', server = '', lines = [], host = '127.0.0.1' }) {
  return start(program(context, 'haproxy'), host, ({ file }) => ({
    args: ['-db', '-f', file],
    config: `
      global
        nbthread 1
        maxconn 100
      listen test
        mode tcp
        timeout connect 50s
        timeout client 50s
        timeout server 50s
        bind fd@3 ${bind}
        ${lines.join('\n')}
        ${to ? `server upstream ${hostPort(to)} ${server}` : ''}\n`,
  }));
}

/**
 * One server of nginx's stream module. Gives the options for `net.connect`. `listen` ends the line of that name, as
 * `proxy_protocol` does, and `body` is the rest of the block, such as `return $proxy_protocol_addr;`.
 */
export function startNginx(context, { body, listen = '', host = '127.0.0.1' }) {
  // With `master_process off`, nginx 1.22 crashes on the first connection to an inherited socket.
  return start(program(context, 'nginx'), host, ({ address, folder, file }) => ({
    args: ['-p', folder, '-c', file, '-e', 'stderr'],
    env: { NGINX: '3;' },
    config: `
      ${existsSync(NGINX_STREAM_MODULE) ? `load_module ${NGINX_STREAM_MODULE};` : ''}
      daemon off;
      pid ${join(folder, 'pid')};
      events {}
      stream { server { listen ${hostPort(address)} ${listen}; ${body} } }\n`,
  }));
}
