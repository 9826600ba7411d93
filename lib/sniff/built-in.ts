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

/** True for each `protocol` that `sniff` can give with no matchers of the user's. */
export function isBuiltInProtocol(name: string): name is BuiltInSniffed['protocol'] {
  return ['tls', 'http1', 'unknown', 'silent'].includes(name) || SIGNATURES.some(([protocol]) => protocol === name);
}

/**
 * Tries the protocols in turn, each until it is ruled out. No two share a first byte, except that HTTP/2, SSH and Redis
 * start like an HTTP method. So HTTP/1 comes last, and none waits on bytes that another's client would not send.
 */
export class BuiltInScanner implements Scanner<BuiltInSniffed> {
  #hello: HelloScanner | undefined = new HelloScanner();
  #signature = 0;
  #request: RequestScanner | undefined;

  scan(bytes: Buffer): Scan<BuiltInSniffed> {
    if (this.#hello !== undefined) {
      const hello = this.#hello.scan(bytes);
      if (typeof hello === 'number') return hello;
      if (hello !== false) {
        const { servername, alpn } = hello;
        return servername === undefined ? { protocol: 'tls', alpn } : { protocol: 'tls', servername, alpn };
      }
      this.#hello = undefined;
    }
    for (; this.#signature < SIGNATURES.length; this.#signature++) {
      const signature = SIGNATURES[this.#signature]!;
      const answer = signature[1](bytes);
      if (answer !== false) return answer === true ? { protocol: signature[0] } : answer;
    }
    return (this.#request ??= new RequestScanner()).scan(bytes);
  }
}
