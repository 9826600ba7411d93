// Sends the number of gigabytes in the first argument through a Reader, and prints what that cost.
import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { Reader } from 'sockpeek';

const total = Number(process.argv[2]) * 1e9;
const chunk = Buffer.alloc(62_500, 1);
// Not a divisor of the chunk, so that bytes are carried over all the time.
const record = Buffer.alloc(40_000);

let sent = 0;
const reader = new Reader(
  new Readable({
    read() {
      this.push(sent < total ? chunk : null);
      sent += chunk.length;
    },
  }),
);

const start = performance.now();
while ((await reader.peek(4)).length > 0) await reader.readAtLeast(record, record.length);
assert.equal(reader.position, total);
console.log(JSON.stringify({ ms: performance.now() - start, peakKiB: process.resourceUsage().maxRSS }));
