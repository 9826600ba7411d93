import { available } from '../../../lib/index.js';
import { turns, until, write } from '../../support/sockets.js';
import { addonExpected } from '../../support/addon.js';

/** Writes the bytes in pieces that end at `cuts`, and lets the other side look after each. */
export async function sendCut(peer, bytes, cuts) {
  let start = 0;
  for (const end of [...cuts, bytes.length]) {
    await write(peer, bytes.subarray(start, end));
    await turns(2);
    start = end;
  }
}

/** Resolves once `count` bytes can be had without waiting. With no addon, Node has to read them first. */
export function arrived(socket, count) {
  if (!addonExpected) socket.read(0);
  return until(() => (addonExpected ? available(socket) : socket.readableLength) >= count);
}
