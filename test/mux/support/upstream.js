// An upstream in a process of its own, which a test can kill. It talks without end, or with "stuck" never accepts.
import { readSync } from 'node:fs';
import net from 'node:net';

const server = net.createServer({ pauseOnConnect: true }, (socket) => {
  const talk = (error) => error || socket.write(Buffer.alloc(65_536), (error) => setImmediate(talk, error));
  socket.on('error', () => {});
  talk();
});
server.listen({ host: '127.0.0.1', port: 0, backlog: 1 }, () => {
  process.send({ host: '127.0.0.1', port: server.address().port });
  if (process.argv[2] === 'stuck') readSync(0, Buffer.alloc(1));
});
process.on('disconnect', () => process.exit());
