// Carries bytes both ways between two connections, and passes each end or failure on.
//
// `relay` takes two streams. The addon moves the bytes between plain sockets on Linux (splice.ts), and Node's streams
// move all others (flow.ts); session.ts decides how either kind ends. The mux uses `relayBare`, which connects a bare
// descriptor to an upstream and ends in the same ways, with no stream on either side.
export { relay } from './relay.js';
export type { RelayOptions, RelayResult } from './types.js';
