// Starts each program that is compared. All route by the same server name, with one thread for their connections.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { findProgram, HOST, startListener, type Listener } from '../relay/programs.js';
import { configFile, NGINX_STREAM } from '../relay/proxies.js';
import { SERVER_NAME } from './load.js';

export function nodeFront(name: string, number: number): Promise<Listener> {
  const script = join(import.meta.dirname, 'front.js');
  return startListener(process.execPath, (port) => [script, name, String(port), String(number)]);
}

export function haproxy(upstream: number, connections: number): Promise<Listener> {
  const config = (port: number) => `
    global
      nbthread 1
      maxconn ${connections}
    defaults
      mode tcp
      timeout connect 10s
      timeout client 60s
      timeout server 60s
      option tcp-smart-accept
      option tcp-smart-connect
    frontend front
      bind ${HOST}:${port}
      tcp-request inspect-delay 10s
      tcp-request content accept if { req.ssl_hello_type 1 }
      use_backend routed if { req.ssl_sni -i ${SERVER_NAME} }
    backend routed
      server upstream ${HOST}:${upstream}`;
  return startListener(findProgram('haproxy')!, (port) => ['-db', '-f', configFile(port, config(port))]);
}

export function nginx(upstream: number): Promise<Listener> {
  const config = (port: number) => `
    load_module ${NGINX_STREAM};
    daemon off;
    master_process off;
    pid ${configFile(-port, '')};
    error_log stderr crit;
    events { worker_connections 1024; multi_accept on; }
    stream {
      map $ssl_preread_server_name $routed { ${SERVER_NAME} ${HOST}:${upstream}; }
      server {
        listen ${HOST}:${port} backlog=4096;
        ssl_preread on;
        proxy_pass $routed;
      }
    }`;
  return startListener(findProgram('nginx')!, (port) => ['-e', 'stderr', '-c', configFile(port, config(port))]);
}

/**
 * The build that serves every connection in one process. The other forks for each. Release 1.20 now and then takes a
 * closed descriptor's readiness for that of the next one with its number, and drops that client. Those count as served.
 */
export async function sslh(upstream: number): Promise<Listener> {
  const config = (port: number) => `
    foreground: true;
    numeric: true;
    listen: ({ host: "${HOST}"; port: "${port}"; });
    protocols: ({ name: "tls"; host: "${HOST}"; port: "${upstream}"; sni_hostnames: ["${SERVER_NAME}"]; log_level: 0; });`;
  const front = await startListener(findProgram('sslh-select')!, (port) => [`-F${configFile(port, config(port))}`]);
  return { ...front, mayDrop: 0.25 };
}

/** Says so if one is missing. */
export function hasPeers(): boolean {
  const found = ['haproxy', 'nginx', 'sslh-select'].every(findProgram) && existsSync(NGINX_STREAM);
  if (!found) console.log('  not run: needs its peers (apt install haproxy nginx-light libnginx-mod-stream sslh)');
  return found;
}
