import { closed, overLimit, unexpectedEof } from '../core/errors.js';
import type { Scan } from '../core/scanner.js';
import { BuiltInScanner } from './built-in.js';
import { type MatcherList, MatcherScanner } from './matchers.js';

type Verdict = { protocol: string };

/** Milliseconds to wait for another byte while `Sniffer.ambiguous` is true. */
export const AMBIGUOUS_WAIT = 200;

/** Whether a built-in protocol's opening ends with the last of these bytes. Its client then waits for the server. */
function endsOpening(bytes: Buffer): boolean {
  return typeof new BuiltInScanner().scan(bytes.subarray(0, bytes.length - 1)) === 'number';
}

/** The verdict on one connection, apart from all waiting. */
export class Sniffer {
  readonly #limit: number;
  readonly #own: MatcherScanner | undefined;
  readonly #builtIn = new BuiltInScanner();
  /** The built-in scanner's last answer. It may decide while one of the user's matchers, which come first, has not. */
  #builtInAnswer: Scan<Verdict> = 1;
  /** The built-in protocols that are still possible. Undefined before the first byte. */
  #candidates: readonly string[] | undefined;
  #ownRuledOut = false;

  /**
   * After `inspect` has asked for more: the bytes are one protocol's whole opening and the start of another's, and only
   * time can tell which. If no byte comes within `AMBIGUOUS_WAIT`, inspect the same bytes as if the stream had ended.
   */
  ambiguous = false;

  constructor(limit: number, matchers: MatcherList | undefined) {
    this.#limit = limit;
    if (matchers !== undefined) this.#own = new MatcherScanner(matchers);
  }

  /**
   * The protocol that the client has begun beyond doubt, though its details may be missing: TLS from the type of its
   * first message, and HTTP/1 from its request line. It depends on the bytes alone and not on how they were cut, so it
   * stays when the rest proves malformed, too long or cut short, and `inspect` says `'unknown'` or throws.
   */
  get certain(): 'tls' | 'http1' | undefined {
    return this.#ownRuledOut ? this.#builtIn.certain : undefined;
  }

  /** After the verdict `'unknown'`: the client speaks RTSP or ICE, which Node's HTTP server answers as if it were HTTP. */
  get looksLikeHttp(): boolean {
    return this.#builtIn.looksLikeHttp;
  }

  /** Whether the client may yet prove to speak `protocol`. For use until `inspect` has given a verdict or thrown. */
  couldBe(protocol: string): boolean {
    if (this.#candidates === undefined) return true;
    if (protocol === 'unknown') return this.certain === undefined;
    return this.#candidates.includes(protocol) || this.#own?.couldBe(protocol) === true;
  }

  /** Takes all the bytes so far. Gives the verdict or the total length to wait for, and throws if neither can be. */
  inspect(bytes: Buffer, ended: boolean): Verdict | number {
    if (bytes.length === 0) throw closed('The stream ended before its first byte');
    // At the limit it is chance whether the end has been noticed yet, so it must make no difference.
    ended &&= bytes.length < this.#limit;

    const own = this.#own?.scan(bytes, ended) ?? false;
    if (typeof own === 'object') return own;
    this.#ownRuledOut = own === false || ended;
    if (typeof this.#builtInAnswer === 'number') this.#builtInAnswer = this.#builtIn.scan(bytes);
    const builtIn = this.#builtInAnswer;

    const answer = this.#ownRuledOut ? builtIn || own : own;
    if (typeof answer !== 'number') return answer || { protocol: 'unknown' };
    if (answer > this.#limit) throw overLimit('The opening of the connection', this.#limit);
    if (ended) throw unexpectedEof(`The stream ended after ${bytes.length} bytes, too few to tell its protocol`);
    this.ambiguous = typeof builtIn === 'object' && this.#own!.expectsNoPause && endsOpening(bytes);
    if (typeof builtIn === 'number') this.#candidates = this.#builtIn.candidates(bytes);
    else this.#candidates = [builtIn === false ? (this.#builtIn.certain ?? 'unknown') : builtIn.protocol];
    return answer;
  }
}
