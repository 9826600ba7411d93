// The proxies that are compared. Each is one process with one thread for its connections.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findProgram, HOST, startListener, type Listener } from './programs.js';

export const NGINX_STREAM = '/usr/lib/nginx/modules/ngx_stream_module.so';

const folder = mkdtempSync(join(tmpdir(), 'sockpeek-bench-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));

export function configFile(port: number, text: string): string {
  const path = join(folder, `${port}.conf`);
  writeFileSync(path, `${text}\n`);
  return path;
}

export function nodeProxy(engine: 'mux' | 'relay' | 'pipe', upstream: number): Promise<Listener> {
  const script = join(import.meta.dirname, 'node-proxy.js');
  return startListener(process.execPath, (port) => [script, engine, String(port), String(upstream)]);
}

/** `splice` lists the options that turn it on. Its pipes are as large as the relay's, unless told otherwise. */
export function haproxy(upstream: number, splice: string[], pipeBytes = 1024 * 1024): Promise<Listener> {
  const config = (port: number) => `
    global
      nbthread 1
      maxconn 100
      maxpipes 100
      tune.pipesize ${pipeBytes}
    listen bench
      mode tcp
      ${splice.map((option) => `option ${option}`).join('\n')}
      timeout connect 10s
      timeout client 60s
      timeout server 60s
      bind ${HOST}:${port}
      server upstream ${HOST}:${upstream}`;
  return startListener(findProgram('haproxy')!, (port) => ['-db', '-f', configFile(port, config(port))]);
}

export function nginx(upstream: number): Promise<Listener> {
  const config = (port: number) => `
    load_module ${NGINX_STREAM};
    daemon off;
    master_process off;
    pid ${join(folder, `${port}.pid`)};
    error_log stderr crit;
    events {}
    stream {
      server {
        listen ${HOST}:${port};
        proxy_pass ${HOST}:${upstream};
        proxy_buffer_size 256k;
      }
    }`;
  return startListener(findProgram('nginx')!, (port) => ['-e', 'stderr', '-c', configFile(port, config(port))]);
}
