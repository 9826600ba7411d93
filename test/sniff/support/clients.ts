import { once } from 'node:events';
import net from 'node:net';
import { sniff } from '../../../lib/index.js';
import { program, runProgram } from '../../support/programs.js';
import { listen } from '../../support/sockets.js';

/** A server that never speaks, and the first socket that it accepts. */
export async function acceptOne() {
  const server = net.createServer({ pauseOnConnect: true });
  const address = await listen(server);
  return { address, accepted: once(server, 'connection').then(([socket]) => socket) };
}

/** Runs a client, with its port in place of PORT, and sniffs its connection. `command` is split at spaces. */
export async function sniffClient(context, command, options, input = '') {
  const [name, ...args] = command.split(' ');
  const path = program(context, name);
  const { address, accepted } = await acceptOne();
  const portArgs = args.map((arg) => arg.replace('PORT', address.port));
  // An empty environment, so that no proxy or other setting sends the client elsewhere.
  const ended = runProgram(path, portArgs, { env: {}, input });
  const first = await Promise.race([accepted, ended]);
  if (!(first instanceof net.Socket)) throw new Error(`${name} ended without connecting: ${first.stderr}`);
  return sniff(first, options);
}

export const CURL = 'curl -q --connect-to ::127.0.0.1:PORT';
export const S_CLIENT = 'openssl s_client -connect 127.0.0.1:PORT';
