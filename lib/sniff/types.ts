import type { PeekOptions } from '../peek/index.js';

/**
 * Recognises one protocol from the bytes that have arrived so far, of which there is at least one. It answers:
 *
 * - `true` for a match, or an object of details, which become properties of the result;
 * - `false` if no further bytes could make a match;
 * - `'more'` if it cannot tell yet. The matchers after it wait, so answer `false` as early as the bytes allow.
 *
 * It must be pure, and once it has decided, further bytes must not change its answer. `bytes` is a view of a copy that
 * holds this connection's bytes only. It stays valid, and must not be written to.
 */
export type Matcher<Details extends object = object> = (bytes: Buffer) => boolean | Details | 'more';

/** Matchers by the name of their protocol. They are asked in order, before the built-in ones. */
export type Matchers = Readonly<Record<string, Matcher>>;

/** What the built-in matchers find. Strings are as the client sent them, a character for each byte. */
export type BuiltInSniffed =
  | {
      protocol: 'tls';
      /** The name in the SNI extension. It can hold any character but NUL, so escape it before you log it. */
      servername?: string;
      /** The protocols on offer, the client's favourite first. */
      alpn: string[];
    }
  | {
      protocol: 'http1';
      method: string;
      target: string;
      /** With its port, if any: from an absolute or `CONNECT` target, or else from the first `Host` header. */
      host?: string;
    }
  | { protocol: 'http2' }
  | { protocol: 'ssh' }
  | { protocol: 'socks4' }
  | { protocol: 'socks5' }
  | { protocol: 'postgres' }
  | { protocol: 'redis' }
  | { protocol: 'mqtt' }
  | { protocol: 'rdp' }
  | { protocol: 'unknown' }
  | { protocol: 'silent' };

/** The result for one answer of the matcher called `Name`. */
export type Matched<Name, Answer> = Answer extends true
  ? { protocol: Name }
  : Answer extends object
    ? { protocol: Name } & Omit<Answer, 'protocol'>
    : never;

/** What `sniff` found. Test `protocol` to narrow it. `Own` is the type of the `matchers` option. */
export type Sniffed<Own extends Matchers = Record<never, never>> =
  BuiltInSniffed | { [Name in keyof Own & string]: Matched<Name, ReturnType<Own[Name]>> }[keyof Own & string];

/**
 * `Own` itself. The intersection types the parameter of an inline matcher before `Own` has been inferred, and the alias
 * lets `Own` be inferred back from options that were spread.
 */
export type OwnMatchers<Own> = Own & Matchers;

export interface SniffOptions<Own extends Matchers = Record<never, never>> extends PeekOptions {
  /** Milliseconds to wait for a verdict. 10,000 by default. */
  timeout?: number | undefined;
  /** The most bytes to look at. 64 KiB by default. */
  limit?: number | undefined;
  /** Your own protocols. None may be called `tls`, `http1`, `unknown` or `silent`. */
  matchers?: OwnMatchers<Own> | undefined;
}
