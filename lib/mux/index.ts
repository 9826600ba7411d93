// One port for many protocols. accept.ts makes a Connection of each client, which is all that the router knows of it. A
// Decision looks at its bytes until select.ts finds the route, and a Dispatch tries that route's targets in order.
// Nothing but a PROXY header is consumed before a target has the connection, so any target can be the one that gets it.
export type { Negotiated } from './connection.js';
export { createMux, type Mux, type MuxMembers } from './create-mux.js';
export type { MuxRelayEndMessage, MuxRouteMessage } from './diagnostics.js';
export type { MuxOptions } from './options.js';
export type { MuxStats } from './router.js';
export type { ConnectionInfo, MuxRoute, Route, RouteChoice } from './routes.js';
export type { RouteHandler, RouteTarget } from './targets.js';
export type { Upstream } from './upstream.js';
