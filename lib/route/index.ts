export { applyProxyHeader } from './apply-proxy-header.js';
export type { ConnectionErrorEvents, ConnectionErrorListener, ConnectionErrorReason } from './failures.js';
export { receiveSockets, type SocketReceiver } from './hand-off/receive-sockets.js';
export { sendSocket } from './hand-off/send-socket.js';
export { createMux, type Mux } from './mux/create-mux.js';
export type { MuxOptions } from './mux/options.js';
export type { Route, RouteHandler } from './mux/routes.js';
export type { Upstream } from './mux/upstream.js';
export { relay, type RelayOptions, type RelayResult } from './relay.js';
