// `npm run soak [-- count]` sends a million loopback connections through muxes in this process, ending in every way,
// while children are killed and descriptors run out. It fails if a byte comes back wrong, a connection hangs, a
// descriptor leaks, or memory grows after the warm-up.
import { setTimeout as sleep } from 'node:timers/promises';
import { startRemote } from '../mux/processes.js';
import type { calls as childCalls } from './child.js';
import type { calls as clientCalls } from './clients.js';
import { killed, whileKillingChildren, withFewDescriptors } from './hardships.js';
import { startMuxes } from './muxes.js';
import { type Usage, usageAtRest } from './usage.js';

const ROUNDS = 10;
const WARM_UP_ROUNDS = 3;
const MiB = 2 ** 20;
/** Over a million connections, the heap's allowance is about three bytes each. The allocator makes `rss` noisier. */
const ALLOWED_GROWTH: Usage = { descriptors: 0, heap: 2 * MiB, rss: 48 * MiB };
const REASONS = ['proxy-header', 'sniff', 'no-route', 'evicted', 'upstream', 'relay', 'child', 'handler', 'socket'];

const total = Number(process.argv[2] ?? 1_000_000);
if (!Number.isInteger(total) || total < 1000) {
  console.error('The argument is the number of connections, at least 1000.');
  process.exit(2);
}

// The mux that has no listener warns of the handler that is meant to throw.
process.removeAllListeners('warning');

const child = startRemote<typeof childCalls>(new URL('child.js', import.meta.url));
const clients = startRemote<typeof clientCalls>(new URL('clients.js', import.meta.url));
const { muxes, site } = await startMuxes(child.child, await clients.call('listen'));
const openInMuxes = () => muxes.reduce((sum, { stats }) => sum + stats.active + stats.undecided, 0);

const show = ({ descriptors, heap, rss }: Usage) =>
  `${descriptors} descriptors, heap ${(heap / MiB).toFixed(2)} MiB, rss ${(rss / MiB).toFixed(0)} MiB`;

const history: Record<'mux' | 'child', Usage>[] = [];
for (let round = 1, done = 0; round <= ROUNDS; round++) {
  const count = Math.round((total * round) / ROUNDS) - done;
  const starved = Math.round(count / 20);
  await whileKillingChildren(clients.call('run', { site, count: count - starved, isStarved: false }));
  await withFewDescriptors(4 * round, () => clients.call('run', { site, count: starved, isStarved: true }));
  for (let i = 0; i < 500 && openInMuxes() > 0; i++) await sleep(20);
  done += count;
  const usage = { mux: await usageAtRest(), child: await child.call('usage') };
  history.push(usage);
  console.log(`${String(done).padStart(8)}  mux: ${show(usage.mux)};  child: ${show(usage.child)}`);
}
const failures = new Map<string, number>();
for (const [reason, count] of muxes.flatMap(({ stats }) => Object.entries(stats.errors))) {
  if (count > 0) failures.set(reason, (failures.get(reason) ?? 0) + count);
}
console.log(`${killed} children were killed.`);
console.log(`Closed by the mux: ${[...failures].map(([reason, count]) => `${reason} ${count}`).join(', ')}`);

const faults = REASONS.filter((reason) => !failures.has(reason)).map((reason) => `No connection ended by "${reason}"`);
if (openInMuxes() > 0) faults.push(`The muxes still count ${openInMuxes()} connections`);
for (const side of ['mux', 'child'] as const) {
  for (const measure of ['descriptors', 'heap', 'rss'] as const) {
    const warm = Math.max(...history.slice(0, WARM_UP_ROUNDS).map((usage) => usage[side][measure]));
    const growth = history.at(-1)![side][measure] - warm;
    if (growth > ALLOWED_GROWTH[measure]) faults.push(`In the ${side}, ${measure} grew by ${growth} after the warm-up`);
  }
}
console.log(faults.join('\n') || 'Passed: no wrong byte, no leaked descriptor, and flat memory.');
process.exitCode = faults.length > 0 ? 1 : 0;
for (const remote of [child, clients]) remote.child.disconnect();
