import { BufferPool } from 'sockpeek';
import { reportRatio, takeTurns, timePer } from '../support/compare.js';

const SIZE = 64 * 1024;
const pool = new BufferPool();
// Keeps each buffer reachable for a moment, so that the compiler cannot leave the work out.
const kept: unknown[] = [undefined];

const samples = await takeTurns(
  {
    pool: () =>
      timePer(2_000_000, () => {
        for (let i = 0; i < 2_000_000; i++) {
          const lease = pool.acquire(SIZE);
          kept[0] = lease;
          lease.buffer[0] = i;
          lease.release();
        }
      }),
    allocUnsafe: () =>
      timePer(20_000, () => {
        for (let i = 0; i < 20_000; i++) {
          const buffer = Buffer.allocUnsafe(SIZE);
          kept[0] = buffer;
          buffer[0] = i;
        }
      }),
  },
  { unit: 'ns a buffer' },
);
reportRatio('acquire and release of 64 KiB, rate against allocUnsafe', samples.allocUnsafe, samples.pool, {
  atLeast: 20,
});
