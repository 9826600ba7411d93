// Reads each socket that it is sent to its end, and reports the hash. It does not use sockpeek.
import { createHash } from 'node:crypto';

process.on('message', (id, socket) => {
  const hash = createHash('sha256');
  socket.on('data', (chunk) => hash.update(chunk));
  socket.on('end', () => process.send({ id, hash: hash.digest('hex') }));
  socket.resume();
});
