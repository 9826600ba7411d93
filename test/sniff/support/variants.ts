// Seeded variations on openings, and a client to send them, for the tests that compare sockpeek with another receiver.
import net from 'node:net';
import { bytesOf } from '../../support/openings.js';

/** How many variants each test sends. A longer search sets both of these in the environment. */
const COUNT = Number(process.env.SOCKPEEK_VARIANTS ?? 250);
const SEED = Number(process.env.SOCKPEEK_SEED ?? 1);

/** The bases themselves, and then copies with up to three edits: a piece put in or over, a bit changed, or bytes cut. */
export function variants(bases, pieces) {
  let state = SEED;
  const below = (bound) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * bound);
  };
  const pick = (list) => list[below(list.length)];
  function edit(bytes) {
    const at = below(bytes.length);
    const piece = pick(pieces);
    const [removed, inserted] = pick([
      [0, piece],
      [piece.length, piece],
      [1, [bytes[at] ^ (1 << below(8))]],
      [1 + below(2), ''],
    ]);
    return bytesOf(bytes.subarray(0, at), inserted, bytes.subarray(at + removed));
  }
  const all = bases.map((base) => bytesOf(base));
  for (let i = 0; i < COUNT; i++) {
    let bytes = all[below(bases.length)];
    for (let left = pick([1, 1, 1, 2, 3]); left > 0; left--) bytes = edit(bytes);
    all.push(bytes);
  }
  return all;
}

/** Sends the bytes and the end of the stream, and gives all that comes back, a character for each byte. */
export function exchange(address, bytes) {
  return new Promise((resolve) => {
    let reply = '';
    net
      .connect(address)
      .on('data', (chunk) => (reply += chunk.toString('latin1')))
      .on('error', () => {})
      .on('close', () => resolve(reply))
      .end(bytes);
  });
}
