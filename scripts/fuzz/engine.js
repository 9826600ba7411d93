import { runInNewContext } from 'node:vm';
import { mutate } from './mutate.js';

const BATCH = 200;
/** A batch takes a fraction of a second. The rest is room for a busy machine. */
const HANG_MS = 120_000;

/**
 * Runs `check` on the corpus and then on variations of it. An input joins the corpus when it reaches a new branch, or
 * runs one a new number of times, to the nearest power of two. Stops at the first throw or hang.
 * @param {object} options
 * @param {(bytes: Buffer) => void} options.check
 * @param {Uint32Array} options.hits the counters that `check` raises
 * @param {Buffer[]} options.seeds
 * @param {number} options.seconds
 */
export function fuzz({ check, hits, seeds, seconds }) {
  /** For each branch, a bit for each power of two that its count has had. */
  const reached = new Uint32Array(hits.length);
  /** @type {Buffer[]} */
  const corpus = [];
  /** @type {Buffer} */
  let input = Buffer.alloc(0);
  let runs = 0;

  function batch() {
    for (let i = 0; i < BATCH; i++) {
      input = seeds[runs++] ?? mutate(corpus);
      hits.fill(0);
      check(input);
      let isNew = false;
      for (let branch = 0; branch < hits.length; branch++) {
        const count = hits[branch];
        if (!count) continue;
        const before = reached[branch] ?? 0;
        reached[branch] = before | (1 << Math.clz32(count));
        isNew ||= reached[branch] !== before;
      }
      if (isNew) corpus.push(input);
    }
  }

  const end = Date.now() + seconds * 1000;
  try {
    // The timeout of `vm` is the one way to stop an endless loop from inside its own thread.
    while (Date.now() < end) runInNewContext('batch()', { batch }, { timeout: HANG_MS });
  } catch (error) {
    return { runs, corpus, reached, finding: { input, error } };
  }
  return { runs, corpus, reached };
}
