// HAProxy's PROXY protocol, by which a load balancer tells a server who the client is. The parsers are pure functions of
// the bytes so far, and accept what the common receivers accept unless an address would have to be guessed or a checksum
// is wrong. The encoder writes only what the specification allows. `readProxyHeader` does the waiting.
export { applyProxyHeader } from './apply.js';
export { encodeProxyHeader } from './encode.js';
export type { ProxyAddress, ProxyHeader, ProxyHeaderInit, ProxyTlv } from './header.js';
export { readProxyHeader, type ReadProxyHeaderOptions } from './read.js';
