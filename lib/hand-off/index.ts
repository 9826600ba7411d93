// Moves a connected socket to a child process or a worker thread. At every moment exactly one side may serve it, so a
// send that fails leaves it whole with the sender.
//
// Each send is a Parcel, which waits in its target's Outbox. A link (link.ts) carries messages to the target's inbox. The
// socket crosses either as an offer on that link, one at a time (messages.ts), or, on Linux with the addon on both sides,
// on a channel that has many in flight (channel-format.ts).
export { receiveSockets, type SocketReceiver } from './receive-sockets.js';
export { sendSocket } from './send-socket.js';
export type { HandOffTarget } from './target.js';
