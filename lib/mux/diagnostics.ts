import type { Channel } from 'node:diagnostics_channel';
import type { Server } from 'node:net';
import { builtin } from '../core/builtin.js';
import type { ProxyHeader } from '../proxy-protocol/index.js';
import type { Sniffed } from '../sniff/index.js';
import type { RouteTarget } from './targets.js';

/** Published on the diagnostics channel `'sockpeek.mux.route'` when a target takes a connection. */
export interface MuxRouteMessage {
  mux: Server;
  /** The index of the route. */
  route: number;
  /** The target that took it. For an upstream it is the mux's copy, which must not be changed. */
  target: RouteTarget;
  /** Undefined if the route was certain before the sniff was done. */
  sniffed: Sniffed | undefined;
  header: ProxyHeader | undefined;
  remoteAddress: string | undefined;
  remotePort: number | undefined;
  localAddress: string | undefined;
  localPort: number | undefined;
}

/** Published on the diagnostics channel `'sockpeek.mux.relay.end'` when a relay to an upstream has ended. */
export interface MuxRelayEndMessage extends MuxRouteMessage {
  /** The counts leave out PROXY headers. After an error they include bytes that may not have been delivered. */
  bytesFromClient: number;
  bytesToClient: number;
  /** Undefined if both sides ended cleanly. */
  error: Error | undefined;
}

let opened: { route: Channel; relayEnd: Channel } | undefined;

export function channels(): { route: Channel; relayEnd: Channel } {
  if (opened !== undefined) return opened;
  const { channel } = builtin('node:diagnostics_channel');
  return (opened = { route: channel('sockpeek.mux.route'), relayEnd: channel('sockpeek.mux.relay.end') });
}
