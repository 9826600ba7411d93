import { invalidValue } from '../core/errors.js';

const MAX_NAME = 255;

/** DNS ignores the case of ASCII letters only, and a name may end in the root's dot. */
function canonical(name: string): string {
  const lower = /[A-Z]/.test(name) ? name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase()) : name;
  return lower.endsWith('.') ? lower.slice(0, -1) : lower;
}

/** The host of an HTTP authority. An IPv6 address keeps its brackets, and what is not a port stays. */
export function withoutPort(authority: string): string {
  const colon = authority.lastIndexOf(':');
  return colon > 0 && /^\d*$/.test(authority.slice(colon + 1)) ? authority.slice(0, colon) : authority;
}

/** A name that a client chose, fit for a message or a log: in quotes, cut short, and all printable ASCII. */
export function quoteName(name: string): string {
  const escape = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(name.slice(0, MAX_NAME)).replace(/[^ -~]/g, escape);
}

const PATTERN = /^(?:\*|(?:\*\.)?[\w-]+(?:\.[\w-]+)*|\[[\da-f:.]+\])$/;

const LABELS = /^[\w-]+(?:\.[\w-]+)*$/;

/**
 * Tests a name against exact names, `*.suffix` (one label or more before it) and `*` (any name). Only `*` matches a
 * name that is not made of labels: a server may well read `evil.test/.example.test` as `evil.test`.
 */
export function compileNames(option: string, patterns: readonly string[]): (name: string | undefined) => boolean {
  const exact = new Set<string>();
  const suffixes: string[] = [];
  let matchesAny = false;
  for (const given of patterns) {
    const pattern = canonical(given);
    if (!PATTERN.test(pattern)) {
      throw invalidValue(option, `must be an ASCII host name with no port, "*.name" or "*". Received "${given}"`);
    }
    if (pattern === '*') matchesAny = true;
    else if (pattern.startsWith('*')) suffixes.push(pattern.slice(1));
    else exact.add(pattern);
  }
  return (given) => {
    if (given === undefined) return false;
    const name = canonical(given);
    if (matchesAny) return name !== '';
    return exact.has(name) || (suffixes.some((suffix) => name.endsWith(suffix)) && LABELS.test(name));
  };
}
