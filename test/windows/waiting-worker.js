// Leaves peeks waiting on sockets and pipes, with others completing all the while, and then says so.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { parentPort } from 'node:worker_threads';
import { discard, peek } from 'sockpeek';

async function keepBusy(socket, peer) {
  for (;;) {
    const taken = discard(socket, 1);
    peer.write('x');
    await taken;
  }
}

for (const address of [{ host: '127.0.0.1', port: 0 }, { path: `\\\\.\\pipe\\sockpeek-${randomUUID()}` }]) {
  const server = net.createServer({ pauseOnConnect: true });
  await once(server.listen(address), 'listening');
  for (let i = 0; i < 10; i++) {
    const peer = net.connect({ ...address, port: server.address().port, noDelay: true });
    const [socket] = await once(server, 'connection');
    void (i < 2 ? keepBusy(socket, peer) : peek(socket, 1));
  }
}
parentPort.postMessage('waiting');
