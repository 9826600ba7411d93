// The main job, as a user's program would do it. `sockpeek` is the package, however the caller loaded it. The first
// argument says what to expect: `addon`, or else a regular expression for the reason that there is none.
/** @type {typeof import('node:assert/strict')} */
const assert = process.getBuiltinModule('node:assert/strict');
const { spawn } = process.getBuiltinModule('node:child_process');
const { createHash, randomBytes } = process.getBuiltinModule('node:crypto');
const { once } = process.getBuiltinModule('node:events');
const net = process.getBuiltinModule('node:net');
const { buffer } = process.getBuiltinModule('node:stream/consumers');

/** @typedef {typeof import('sockpeek')} Sockpeek */

const HEAD = 'PUT /upload HTTP/1.1\r\n';
const upload = Buffer.concat([Buffer.from(HEAD), randomBytes(1024 * 1024)]);

/** It knows nothing of sockpeek, and answers with the hash of all that it reads. */
const CHILD = `process.once('message', (_, socket) => {
  const hash = require('node:crypto').createHash('sha256');
  socket.on('data', (chunk) => hash.update(chunk)).on('end', () => process.send(hash.digest('hex')));
})`;

/** @param {import('node:net').ServerOpts} options */
async function connection(options) {
  const server = net.createServer(options).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const client = net.connect(/** @type {import('node:net').AddressInfo} */ (server.address()).port, '127.0.0.1');
  const [socket] = await once(server, 'connection');
  server.close();
  return { client: client.resume(), socket: /** @type {import('node:net').Socket} */ (socket) };
}

/**
 * Peeks at an upload that has only begun to arrive.
 * @param {Sockpeek} sockpeek
 * @param {import('node:net').ServerOpts} options
 */
async function peekAtUpload({ peek, peekUntil }, options) {
  const { client, socket } = await connection(options);
  client.write(upload.subarray(0, 2));
  assert.equal(String(await peek(socket, 2)), 'PU');
  const line = peekUntil(socket, '\r\n');
  client.end(upload.subarray(2));
  assert.equal(String(await line), HEAD);
  return socket;
}

/** @param {Sockpeek} sockpeek */
async function handOver(sockpeek) {
  const socket = await peekAtUpload(sockpeek, { pauseOnConnect: true });
  assert.equal(socket.bytesRead, 0);
  const child = spawn(process.execPath, ['-e', CHILD], { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
  child.send('socket', socket);
  const [hash] = await once(child, 'message');
  child.kill();
  assert.equal(hash, createHash('sha256').update(upload).digest('hex'));
}

/** @param {Sockpeek} sockpeek */
async function readInProcess(sockpeek) {
  for (const pauseOnConnect of [true, false]) {
    const socket = await peekAtUpload(sockpeek, { pauseOnConnect });
    assert.ok((await sockpeek.peek(socket, 500_000)).equals(upload.subarray(0, 500_000)));
    assert.equal(await sockpeek.discard(socket, 4), 4);
    assert.ok((await buffer(socket)).equals(upload.subarray(4)));

    const short = await connection({ pauseOnConnect });
    short.client.end('abc');
    assert.equal(String(await sockpeek.peek(short.socket, 10)), 'abc');
    assert.equal(String(await buffer(short.socket)), 'abc');
  }
}

/**
 * @param {Sockpeek} sockpeek
 * @param {string} reason
 */
async function refuseKernel({ peek, probe }, reason) {
  const { client, socket } = await connection({ pauseOnConnect: true });
  client.write('abc');
  /** @param {string} code */
  const explained = (code) => (/** @type {NodeJS.ErrnoException} */ error) =>
    error.code === code && error.message.includes(reason);
  await assert.rejects(peek(socket, 3, { kernelOnly: true }), explained('ERR_SOCKPEEK_NOT_IN_KERNEL'));
  assert.throws(() => probe(socket), explained('ERR_SOCKPEEK_UNSUPPORTED'));
  client.end();
  assert.equal(String(await buffer(socket)), 'abc');
}

/** @param {Sockpeek} sockpeek */
module.exports = async function job(sockpeek) {
  const [expected = ''] = process.argv.slice(2);
  const status = sockpeek.addonStatus();
  if (status.loaded) {
    assert.equal('addon', expected);
    await handOver(sockpeek);
  } else {
    assert.notEqual(expected, 'addon', status.reason);
    assert.match(status.reason, new RegExp(expected));
    await refuseKernel(sockpeek, status.reason);
  }
  await readInProcess(sockpeek);
  // A program that runs out of work while a promise is pending can exit with 0, so the caller looks for this.
  console.log('job done');
};
