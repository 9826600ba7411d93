// The muxes under test, with a route to every kind of target and to every way of failing.
import { type ChildProcess, fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import type { Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { Worker } from 'node:worker_threads';
import { createMux, type Mux, type MuxOptions, type MuxRoute } from 'sockpeek';
import { selfSigned } from '../../examples/support/certificate.js';
import { type Address, listenOnLoopback } from '../mux/processes.js';
import { mortal } from './hardships.js';

/** `hasty` gives up on clients at once, and `greeting` speaks first. */
export type Addresses = Record<'plain' | 'proxied' | 'hasty' | 'greeting', Address>;

const echo = (socket: Socket) => socket.pipe(socket);
const echoBody = (req: Readable, res: Writable) => req.pipe(res);

export async function startMuxes(child: ChildProcess, upstream: Address) {
  const dead = fork(new URL('child.js', import.meta.url), { execArgv: [] });
  dead.kill();
  await once(dead, 'exit');
  const thread = new Worker(new URL('thread.js', import.meta.url));
  thread.unref();
  const nowhere = { path: join(tmpdir(), `sockpeek-${randomUUID()}`) };
  const identity = selfSigned();
  const routes: MuxRoute[] = [
    { host: 'server', to: http.createServer(echoBody) },
    { protocol: 'http2', to: http2.createServer(echoBody) },
    { protocol: 'tls', to: https.createServer(identity, echoBody) },
    { host: 'handler', to: echo },
    { host: 'child', to: child },
    { host: 'relay', to: { ...upstream, proxyHeader: 2 } },
    { host: 'thread', to: thread },
    { host: 'failover', to: [nowhere, dead, { ...upstream, proxyHeader: 1 }] },
    { host: 'mortal', choose: () => (mortal ? [mortal, echo] : echo) },
    { host: 'dead-child', to: dead },
    { host: 'no-upstream', to: nowhere },
    { host: 'throwing', to: () => Promise.reject(new Error('As planned')) },
  ];
  const variants: Record<keyof Addresses, Partial<MuxOptions>> = {
    plain: {},
    proxied: { trustedProxies: ['127.0.0.1'] },
    hasty: { timeout: 20, maxUndecided: 2 },
    greeting: { silentAfter: 5, routes: [{ protocol: 'silent', to: (socket) => socket.write('!') && echo(socket) }] },
  };
  const addresses = {} as Addresses;
  const muxes: Mux[] = [];
  for (const [name, options] of Object.entries(variants)) {
    const mux = createMux({ routes, allowHalfOpen: true, noDelay: true, limit: 4096, ...options });
    // A failure takes another path when someone is to be given its socket.
    if (name !== 'plain') mux.on('connectionError', () => {});
    muxes.push(mux);
    addresses[name as keyof Addresses] = await listenOnLoopback(mux.unref());
  }
  return { muxes, site: { addresses, ca: identity.cert } };
}
