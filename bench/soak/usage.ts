import { existsSync, readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc') as () => void;

export interface Usage {
  descriptors: number;
  /** The JS heap and the buffers that it holds. */
  heap: number;
  rss: number;
}

const sockets = () => process.getActiveResourcesInfo().filter((kind) => kind === 'TCPSocketWrap').length;

/** What this process holds once its connections have closed. One that stays open is counted after ten seconds. */
export async function usageAtRest(): Promise<Usage> {
  for (let i = 0; i < 500 && sockets() > 0; i++) await sleep(20);
  // Twice, because what a finalizer lets go is freed by the next collection.
  for (let i = 0; i < 2; i++) await sleep(20).then(() => collect());
  const { heapUsed, external, rss } = process.memoryUsage();
  return {
    descriptors: existsSync('/dev/fd') ? readdirSync('/dev/fd').length : sockets(),
    heap: heapUsed + external,
    rss,
  };
}
