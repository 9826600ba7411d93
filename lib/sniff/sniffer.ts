import { closed, overLimit, unexpectedEof } from '../core/errors.js';
import { BuiltInScanner } from './built-in.js';
import { type MatcherList, MatcherScanner } from './matchers.js';

/** The verdict on one connection, apart from all waiting. */
export class Sniffer {
  readonly #limit: number;
  readonly #own: MatcherScanner | undefined;
  readonly #builtIn = new BuiltInScanner();

  constructor(limit: number, matchers: MatcherList | undefined) {
    this.#limit = limit;
    if (matchers !== undefined) this.#own = new MatcherScanner(matchers);
  }

  /** Takes all the bytes so far. Gives the verdict or the total length to wait for, and throws if neither can be. */
  inspect(bytes: Buffer, ended: boolean): { protocol: string } | number {
    if (bytes.length === 0) throw closed('The stream ended before its first byte');
    // At the limit it is chance whether the end has been noticed yet, so it must make no difference.
    ended &&= bytes.length < this.#limit;

    let answer = this.#own?.scan(bytes, ended) ?? false;
    if (answer === false || (ended && typeof answer === 'number')) answer = this.#builtIn.scan(bytes) || answer;
    if (typeof answer !== 'number') return answer || { protocol: 'unknown' };
    if (answer > this.#limit) throw overLimit('The opening of the connection', this.#limit);
    if (ended) throw unexpectedEof(`The stream ended after ${bytes.length} bytes, too few to tell its protocol`);
    return answer;
  }
}
