export type { ClientHello } from './client-hello.js';
export { sniff } from './sniff.js';
export { parseClientHello } from './tls.js';
export type { BuiltInSniffed, Matched, Matcher, Matchers, OwnMatchers, Sniffed, SniffOptions } from './types.js';
