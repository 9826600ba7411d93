export { receiveSockets, type SocketReceiver } from './receive-sockets.js';
export { sendSocket } from './send-socket.js';
export type { HandOffTarget } from './target.js';
