import { copyRange } from '../core/bytes.js';
import { invalidType, invalidValue } from '../core/errors.js';
import { checkFunction, checkOptions } from '../core/validate.js';
import type { Scan } from '../core/scanner.js';
import { expectsNoPause } from './opt-in.js';
import type { Matcher, Matchers } from './types.js';

/** Code that sees one of these names relies on its meaning, or on the properties that come with it. */
const RESERVED = ['tls', 'http1', 'unknown', 'silent'];

export type MatcherList = readonly (readonly [protocol: string, matcher: Matcher])[];

/** Checks a `matchers` option, and gives its entries as they are now. */
export function matcherList(matchers: Matchers): MatcherList {
  const name = 'options.matchers';
  checkOptions(matchers, name);
  // The entries of a Map are not properties, and would be passed over in silence.
  if (Symbol.iterator in matchers) throw invalidType(name, 'an object of functions by protocol name', matchers);
  const entries = Object.entries(matchers);
  for (const [protocol, matcher] of entries) {
    checkFunction(`${name}.${protocol}`, matcher);
    if (RESERVED.includes(protocol)) throw invalidValue(name, `must not use the name '${protocol}'`);
  }
  return entries;
}

/** Asks the user's matchers in order. A later one is heard only when all before it have said no. */
export class MatcherScanner {
  readonly #entries: MatcherList;
  #next = 0;
  // The bytes come in scratch memory that all connections share, so matchers are shown a copy with a zeroed tail.
  #copy: Buffer | undefined;
  #copied = 0;

  constructor(entries: MatcherList) {
    this.#entries = entries;
  }

  /** Whether a matcher of this name has yet to say no. */
  couldBe(protocol: string): boolean {
    return this.#entries.some(([name], index) => index >= this.#next && name === protocol);
  }

  /** Whether the matcher that has just asked for more gives way when the client pauses. */
  get expectsNoPause(): boolean {
    return expectsNoPause(this.#entries[this.#next]![1]);
  }

  /** With `ended`, a matcher that wants more is passed over, and a length comes back only if no other matches. */
  scan(bytes: Buffer, ended: boolean): Scan<{ protocol: string }> {
    let undecided: false | number = false;
    for (; this.#next < this.#entries.length; this.#next++) {
      const [protocol, matcher] = this.#entries[this.#next]!;
      const answer: unknown = matcher(this.#privateView(bytes));
      if (answer === false) continue;
      if (answer === true) return { protocol };
      if (answer !== 'more') return withDetails(protocol, answer);
      undecided = bytes.length + 1;
      if (!ended) break;
    }
    return undecided;
  }

  #privateView(bytes: Buffer): Buffer {
    if (this.#copy === undefined || this.#copy.length < bytes.length) {
      this.#copy = Buffer.alloc(Math.max(bytes.length, 2 * this.#copied));
      this.#copied = 0;
    }
    copyRange(bytes, this.#copied, bytes.length, this.#copy, this.#copied);
    this.#copied = bytes.length;
    return this.#copy.subarray(0, bytes.length);
  }
}

function withDetails(protocol: string, details: unknown): { protocol: string } {
  // An async matcher's promise would otherwise match every connection.
  if (typeof details !== 'object' || details === null || 'then' in details) {
    throw invalidValue(`options.matchers.${protocol}`, "must return true, false, 'more' or an object of details");
  }
  return { ...details, protocol };
}
