export { createMux, type Mux } from './create-mux.js';
export type { MuxOptions } from './options.js';
export type { Route, RouteHandler } from './routes.js';
export type { Upstream } from './upstream.js';
