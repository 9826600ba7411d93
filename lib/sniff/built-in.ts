import { RequestScanner } from './http1.js';
import type { Scan, Scanner } from '../core/scanner.js';
import { http2, mqtt, postgres, rdp, redis, socks4, socks5, ssh } from './signatures.js';
import { HelloScanner } from './tls.js';
import type { BuiltInSniffed } from './types.js';

const SIGNATURES = [
  ['http2', http2],
  ['ssh', ssh],
  ['redis', redis],
  ['socks4', socks4],
  ['socks5', socks5],
  ['postgres', postgres],
  ['mqtt', mqtt],
  ['rdp', rdp],
] as const;

const HELLO = -1;
const ONLY_TLS = ['tls'];
const ONLY_HTTP1 = ['http1'];

/** True for each `protocol` that `sniff` can give with no matchers of the user's. */
export function isBuiltInProtocol(name: string): name is BuiltInSniffed['protocol'] {
  return ['tls', 'http1', 'unknown', 'silent'].includes(name) || SIGNATURES.some(([protocol]) => protocol === name);
}

/**
 * Tries the protocols in turn, each until it is ruled out. No two share a first byte, except that HTTP/2, SSH and Redis
 * start like an HTTP method. So HTTP/1 comes last, and none waits on bytes that another's client would not send.
 */
export class BuiltInScanner implements Scanner<BuiltInSniffed> {
  readonly #hello = new HelloScanner();
  #request: RequestScanner | undefined;
  /** The protocol being tried: `HELLO`, an index of `SIGNATURES`, or one past them for HTTP/1. */
  #trying = HELLO;

  /** The protocol whose start is beyond doubt. It stays when what follows proves malformed. */
  get certain(): 'tls' | 'http1' | undefined {
    if (this.#hello.certain) return 'tls';
    return this.#request?.certain ? 'http1' : undefined;
  }

  get looksLikeHttp(): boolean {
    return this.#request?.isLookAlike === true;
  }

  scan(bytes: Buffer): Scan<BuiltInSniffed> {
    if (this.#trying === HELLO) {
      const hello = this.#hello.scan(bytes);
      if (typeof hello === 'number') return hello;
      if (hello !== false) {
        const { servername, alpn } = hello;
        return servername === undefined ? { protocol: 'tls', alpn } : { protocol: 'tls', servername, alpn };
      }
      this.#trying = 0;
    }
    for (; this.#trying < SIGNATURES.length; this.#trying++) {
      const signature = SIGNATURES[this.#trying]!;
      const answer = signature[1](bytes);
      if (answer !== false) return answer === true ? { protocol: signature[0] } : answer;
    }
    return (this.#request ??= new RequestScanner()).scan(bytes);
  }

  /** The protocols that `bytes` could still become, after `scan` has asked for more of them. */
  candidates(bytes: Buffer): readonly string[] {
    if (this.#trying === HELLO) return ONLY_TLS;
    if (this.#trying === SIGNATURES.length) return ONLY_HTTP1;
    const open = SIGNATURES.slice(this.#trying).filter(([, signature]) => signature(bytes) !== false);
    const names: string[] = open.map(([protocol]) => protocol);
    // An undecided signature is short, so a scan from the start costs little.
    return new RequestScanner().scan(bytes) === false ? names : [...names, 'http1'];
  }
}
