import { canLoad, compareServers, type Load } from '../http/compare-servers.js';
import { reportRatio } from '../support/compare.js';

const servers = new URL('../peek/servers.js', import.meta.url);
const loads: [string, Load][] = [
  ['HTTP/1', { protocol: 'http1', bodyBytes: 2, requests: 8000 }],
  ['HTTP/2', { protocol: 'http2', bodyBytes: 2, requests: 8000 }],
  ['HTTP/1, a connection each', { protocol: 'http1', bodyBytes: 2, requests: 2000, connectionEach: true }],
];

for (const [name, load] of canLoad() ? loads : []) {
  const cpu = await compareServers(servers, ['bare', 'peek', 'unshift'], load);
  reportRatio(`peek then ${name}, CPU against a bare server`, cpu.peek, cpu.bare, { atMost: 1.05 });
  reportRatio(`peek then ${name}, CPU against read and unshift`, cpu.peek, cpu.unshift);
}
