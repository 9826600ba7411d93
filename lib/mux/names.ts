import { invalidValue } from '../core/errors.js';

/** DNS ignores the case of ASCII letters only, and a name may end in the root's dot. */
function canonical(name: string): string {
  const lower = name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
  return lower.endsWith('.') ? lower.slice(0, -1) : lower;
}

/** The host of an HTTP authority. An IPv6 address keeps its brackets. */
export function withoutPort(authority: string): string {
  const colon = authority.lastIndexOf(':');
  return colon > authority.lastIndexOf(']') ? authority.slice(0, colon) : authority;
}

const PATTERN = /^(?:\*|(?:\*\.)?[\w-]+(?:\.[\w-]+)*|\[[\da-f:.]+\])$/;

/** Tests a name against exact names, `*.suffix` (one label or more before it) and `*` (any name). */
export function compileNames(option: string, patterns: readonly string[]): (name: string | undefined) => boolean {
  const exact = new Set<string>();
  const suffixes: string[] = [];
  for (const given of patterns) {
    const pattern = canonical(given);
    if (!PATTERN.test(pattern)) {
      throw invalidValue(option, `must be an ASCII host name with no port, "*.name" or "*". Received "${given}"`);
    }
    if (pattern.startsWith('*')) suffixes.push(pattern.slice(1));
    else exact.add(pattern);
  }
  return (given) => {
    if (given === undefined) return false;
    const name = canonical(given);
    return exact.has(name) || suffixes.some((suffix) => name.length > suffix.length && name.endsWith(suffix));
  };
}
