import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { WebSocket } from 'ws';
import { owned } from '../../support/sockets.js';
import { credentials } from '../../support/tls.js';

export const host = '127.0.0.1';
export const trusting = { ca: credentials.cert, servername: 'localhost' };

/** Makes one HTTP/1 request on a connection of its own, and gives the status and the body as one string. */
export async function overHttp1(port, { secure = false, body = '', ...options } = {}) {
  const request = (secure ? https : http).request({ host, port, agent: false, ...trusting, ...options });
  const [response] = await once(request.end(body), 'response');
  return `${response.statusCode} ${await text(response)}`.trim();
}

export async function overHttp2(port, { secure = false } = {}) {
  const session = owned(http2.connect(`${secure ? 'https' : 'http'}://${host}:${port}`, trusting));
  const stream = session.request();
  const [headers] = await once(stream, 'response');
  return `${headers[':status']} ${await text(stream)}`.trim();
}

/** Sends the bytes and an end, and gives all that comes back. */
export function overTcp(port, bytes) {
  return text(owned(net.connect({ host, port })).end(bytes));
}

export async function openWebSocket(port) {
  const client = new WebSocket(`ws://${host}:${port}`).on('error', () => {});
  await once(client, 'open');
  return client;
}
