// Runs a mux in a cluster worker, and prints its answer and how the worker ended. The argument is listen's `exclusive`.
import cluster from 'node:cluster';
import { once } from 'node:events';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { createMux } from 'sockpeek';

const host = '127.0.0.1';

if (cluster.isPrimary) {
  const worker = cluster.fork();
  const [port] = await once(worker, 'message');
  const answer = await text(net.connect(port, host).end('SSH-2.0-test\r\n'));
  const [code] = await once(worker.disconnect(), 'exit');
  console.log(`${answer}, exit ${code}`);
} else {
  const exclusive = process.argv[2] === 'true';
  const mux = createMux({ routes: [{ protocol: 'ssh', to: (socket) => socket.resume().end('hi') }] });
  mux.listen({ port: 0, host, exclusive }, () => process.send(mux.address().port));
  // The cluster closes only the servers that it shares.
  if (exclusive) process.once('disconnect', () => mux.close());
}
