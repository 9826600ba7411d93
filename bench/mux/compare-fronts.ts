import { canLoad, compareServers, type Load } from '../http/compare-servers.js';
import { reportRatio } from '../support/compare.js';

const servers = new URL('servers.js', import.meta.url);

/** Reports the server's CPU a request through a mux, against a bare server and httpolyglot. */
export async function compareFronts(loads: Record<string, Load>, turns: number): Promise<void> {
  for (const [name, load] of canLoad() ? Object.entries(loads) : []) {
    const cpu = await compareServers(servers, ['bare', 'mux', 'httpolyglot'], load, turns);
    const [againstBare, againstPeer] = load.connectionEach ? [{ atMost: 1.15 }, { atMost: 1 }] : [{ atMost: 1.05 }];
    reportRatio(`mux, ${name}, CPU against a bare server`, cpu.mux, cpu.bare, againstBare);
    reportRatio(`mux, ${name}, CPU against httpolyglot`, cpu.mux, cpu.httpolyglot, againstPeer);
  }
}
