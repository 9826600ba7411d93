// A relay that moves bytes through Node's streams leaves a socket's reading with Node, so the socket's state does not
// show it. This set does, for streams of every kind.
import { shared } from '../core/shared.js';

/** Every stream that was given to a relay, by any copy of the package. A relay never gives one back. */
export const relayedStreams = shared('relayed', () => new WeakSet<object>());
