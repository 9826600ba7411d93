// Uses up this process's descriptors while a child connects to its mux, then frees them. Prints what the child saw.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import net from 'node:net';
import { createMux } from 'sockpeek';

function ask(port) {
  let heard = '';
  const client = net.connect(port, '127.0.0.1').on('data', (chunk) => (heard += chunk));
  return new Promise((resolve) => client.on('error', () => {}).on('close', () => resolve(heard)));
}

if (process.send) {
  process.on('message', async ({ port, count }) => {
    process.send(await Promise.all(Array.from({ length: count }, () => ask(port))));
  });
} else {
  const mux = createMux({ routes: [{ to: (socket) => socket.end('hi') }] }).listen(0, '127.0.0.1');
  const child = fork(import.meta.filename);
  await once(mux, 'listening');
  const connect = (count) => (child.send({ port: mux.address().port, count }), once(child, 'message'));
  await connect(0);
  const files = [];
  try {
    for (;;) files.push(openSync('/dev/null'));
  } catch (error) {
    if (error.code !== 'EMFILE') throw error;
  }
  const [turnedAway] = await connect(20);
  // A spinning loop never waits in the kernel.
  const { idle } = performance.eventLoopUtilization();
  await new Promise((resolve) => setTimeout(resolve, 100));
  const slept = performance.eventLoopUtilization().idle - idle > 20;
  for (const file of files) closeSync(file);
  const [afterwards] = await connect(1);
  console.log(JSON.stringify({ turnedAway, slept, afterwards }));
  child.disconnect();
  mux.close();
}
