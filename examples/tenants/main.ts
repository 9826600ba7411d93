// Plays the operator, the tenants' servers and the clients of server.ts.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import type { Change } from './server.js';

const host = '127.0.0.1';

async function startUpstream(name: string) {
  const server = http.createServer((req, res) => req.url === '/slow' || res.end(name));
  await once(server.listen(0, host), 'listening');
  return { server, address: { host, port: (server.address() as AddressInfo).port } };
}

const [primary, standby] = [await startUpstream('the primary'), await startUpstream('the standby')];
const front = fork(new URL('server.js', import.meta.url));
const [{ port }] = (await once(front, 'message')) as [AddressInfo];

async function change(message: Change): Promise<void> {
  front.send(message);
  await once(front, 'message');
}

async function visit(tenant: string, path = '/'): Promise<string> {
  const [response] = await once(http.get({ host, port, path, headers: { host: tenant }, agent: false }), 'response');
  return text(response);
}

console.log(`before it is added: ${await visit('shop.test')}`);
await change({ host: 'shop.test', upstreams: [primary.address, standby.address] });
console.log(`once it is added: ${await visit('shop.test')}`);
await once(primary.server.close(), 'close');
console.log(`with the primary down: ${await visit('shop.test')}`);

const slow = visit('shop.test', '/slow');
const [, slowResponse] = (await once(standby.server, 'request')) as [unknown, http.ServerResponse];
await change({ host: 'shop.test' });
console.log(`once it is removed: ${await visit('shop.test')}`);

const exited = once(front, 'exit');
// Windows has no SIGTERM for a process to catch.
if (process.platform === 'win32') front.send('stop');
else front.kill('SIGTERM');
await once(front, 'message');
slowResponse.end('its answer');
const answer = await slow;
const [code] = await exited;
console.log(`a request in progress at SIGTERM got ${answer}, and the exit code was ${code}`);
standby.server.close();
