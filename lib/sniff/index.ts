export type { ClientHello } from './client-hello.js';
export { encodeProxyHeader } from './proxy/encode.js';
export type { ProxyAddress, ProxyHeader, ProxyHeaderInit, ProxyTlv } from './proxy/header.js';
export { readProxyHeader, type ReadProxyHeaderOptions } from './proxy/read.js';
export { sniff } from './sniff.js';
export { parseClientHello } from './tls.js';
export type { BuiltInSniffed, Matched, Matcher, Matchers, OwnMatchers, Sniffed, SniffOptions } from './types.js';
