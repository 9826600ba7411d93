export { applyProxyHeader } from './apply.js';
export { encodeProxyHeader } from './encode.js';
export type { ProxyAddress, ProxyHeader, ProxyHeaderInit, ProxyTlv } from './header.js';
export { readProxyHeader, type ReadProxyHeaderOptions } from './read.js';
