import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { reportRatio, takeTurns } from '../support/compare.js';
import { findProgram, HOST, startListener, type Listener } from './programs.js';
import { haproxy, nginx, nodeProxy } from './proxies.js';

const GB = 1e9;
const SPLICE = ['splice-request', 'splice-response'];

/** The proxy's CPU time for each GB of one iperf3 stream. */
export async function compareThroughput(): Promise<void> {
  const iperf3 = findProgram('iperf3')!;

  // Each side has an iperf3 server of its own, which is ready again by the time that its next turn comes.
  async function side(startProxy: (upstream: number) => Promise<Listener>) {
    const server = await startListener(iperf3, (port) => ['-s', '-B', HOST, '-p', String(port), '-i', '0']);
    const proxy = await startProxy(server.port);
    return async () => {
      const before = proxy.cpu();
      const client = ['-c', HOST, '-p', String(proxy.port), '-n', String(GB), '-i', '0', '--json'];
      const { stdout } = await promisify(execFile)(iperf3, client);
      return (proxy.cpu() - before) / 1e6 / (JSON.parse(stdout).end.sum_received.bytes / GB);
    };
  }

  const samples = await takeTurns(
    {
      mux: await side((upstream) => nodeProxy('mux', upstream)),
      relay: await side((upstream) => nodeProxy('relay', upstream)),
      HAProxy: await side((upstream) => haproxy(upstream, SPLICE)),
      'HAProxy, 64 KiB pipes': await side((upstream) => haproxy(upstream, SPLICE, 64 * 1024)),
      nginx: await side(nginx),
      pipe: await side((upstream) => nodeProxy('pipe', upstream)),
    },
    { turns: 15, unit: 'CPU ms a GB' },
  );
  for (const ours of ['mux', 'relay'] as const) {
    const name = `${ours}, CPU a GB against`;
    reportRatio(`${name} HAProxy with splice`, samples[ours], samples.HAProxy, { atMost: 1.05 });
    reportRatio(`${name} HAProxy with its default pipes`, samples[ours], samples['HAProxy, 64 KiB pipes']);
    reportRatio(`${name} nginx stream`, samples[ours], samples.nginx);
    reportRatio(`${name} socket.pipe`, samples[ours], samples.pipe, { atMost: 0.33 });
  }
}
