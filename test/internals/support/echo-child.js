// Echoes each socket that it is sent, by sockpeek or by a bare `child.send`. Its argument is the package's folder.
import { readSync } from 'node:fs';
import { loadCopy, openSockets } from './process.js';

const { receiveSockets } = loadCopy(process.argv[2]);
const echo = (socket) => socket.on('error', () => {}).pipe(socket);
receiveSockets(echo);

/** The clients whose descriptors came on Node's channel, whether or not they were then served. */
const offered = [];
process.prependListener('internalMessage', (message, handle) => {
  const address = {};
  if (message.cmd !== 'NODE_HANDLE' && handle?.getpeername?.(address) === 0) offered.push(address.port);
});

process.on('message', (message, socket) => {
  if (message === 'socket' && socket) echo(Object.assign(socket, { allowHalfOpen: true }));
  if (message === 'report') process.send({ offered: offered.splice(0), sockets: openSockets() });
  if (message === 'stick') process.send('stuck', () => readSync(0, Buffer.alloc(1)));
});
process.send('ready');
