// A child that receives sockets. Its argument is what it does with them; its parent can send it further orders.
import { createHash } from 'node:crypto';
import { openSync, closeSync, readSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { receiveSockets } from 'sockpeek';

/** Once the peer has ended, says what came: to the peer, or to the parent if the socket cannot be written to. */
function digest(socket, detail) {
  const hash = createHash('sha256');
  const { remoteAddress, remotePort, localAddress, readableLength, allowHalfOpen } = socket;
  socket.allowHalfOpen = true;
  socket.on('data', (chunk) => hash.update(chunk));
  socket.on('end', () => {
    const addresses = { remoteAddress, remotePort, localAddress };
    const report = { hash: hash.digest('hex'), detail, pid: process.pid, readableLength, allowHalfOpen, ...addresses };
    if (socket.writableEnded) process.send(report);
    else socket.end(JSON.stringify(report));
  });
}

const answer = (req, res) => res.end(`${req.httpVersion} ${req.socket.remoteAddress}`);
const targets = {
  digest: () => digest,
  echo: () => (socket) => socket.pipe(socket),
  picky: () => async (socket, detail) => {
    if (detail === 'throw') throw new Error('picky');
    digest(socket, detail);
  },
  http: () => http.createServer(answer),
  http2: () => http2.createServer(answer),
  https: () => https.createServer(JSON.parse(process.argv[3]), answer),
};

let receiver;
const hoard = [];
const orders = {
  receive(kind = 'digest') {
    receiver = receiveSockets(targets[kind]());
    receiver.on('connectionError', (error, _, reason) => process.send({ reason, message: error.message }));
  },
  close: () => receiver.close(),
  twice() {
    try {
      receiveSockets(digest);
    } catch (error) {
      return error.code;
    }
  },
  /** Holds the event loop until a byte comes on standard input. */
  block() {
    process.send('blocked');
    readSync(0, Buffer.alloc(1));
  },
  hoard() {
    try {
      while (hoard.length < 1000) hoard.push(openSync(process.execPath));
    } catch (error) {
      return error.code;
    }
  },
  release: () => hoard.splice(0).forEach((fd) => closeSync(fd)),
};

const [kind = 'digest'] = process.argv.slice(2);
if (kind !== 'later') orders.receive(kind);
if (!process.env.DEAF) {
  process.on('message', (order, socket) => {
    if (socket) socket.resume().end(order);
    else if (Object.hasOwn(orders, order)) process.send(orders[order]() ?? 'done');
    else if (!order.filler) process.send({ stray: order });
  });
}
