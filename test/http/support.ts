import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { onTestFinished } from 'vitest';
import { listen, readToEnd } from '../support/sockets.js';

export const protocols = ['HTTP/1', 'HTTP/2'];

/**
 * A client with one connection. `open` starts a request, and gives its stream, a promise of the head of the response,
 * and `abort`. `send` does a whole exchange.
 */
export function clientOf(protocol, address) {
  const open = protocol === 'HTTP/2' ? http2Opener(address) : http1Opener(address);
  const send = async ({ body, ...options } = {}) => {
    const { stream, response } = open({ method: body === undefined ? 'GET' : 'POST', ...options });
    // A list is sent piece by piece, with no length.
    if (Array.isArray(body)) for (const piece of body) stream.write(piece);
    else if (body !== undefined) stream.setHeader?.('content-length', Buffer.byteLength(body));
    stream.end(Array.isArray(body) ? undefined : body);
    return whole(response);
  };
  return { open, send };
}

export async function whole(response) {
  const { source, trailers, ...head } = await response;
  const body = await readToEnd(source);
  return { ...head, body, text: body.toString(), trailers: trailers() };
}

function http1Opener(address) {
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => agent.destroy());
  return ({ method = 'POST', path = '/', headers = {} } = {}) => {
    const stream = http.request({ ...address, agent, method, path, headers }).on('error', () => {});
    const response = once(stream, 'response').then(([res]) => {
      const { statusCode: status, statusMessage, headers } = res;
      return { status, statusMessage, headers, source: res, trailers: () => res.trailers };
    });
    response.catch(() => {});
    return { stream, response, abort: () => stream.destroy() };
  };
}

function http2Opener({ host, port }) {
  const session = http2.connect(`http://${host}:${port}`).on('error', () => {});
  onTestFinished(() => session.destroy());
  return ({ method = 'POST', path = '/', headers = {} } = {}) => {
    const controller = new AbortController();
    const stream = session.request({ ':method': method, ':path': path, ...headers }, { signal: controller.signal });
    let trailers = {};
    stream.on('error', () => {}).on('trailers', (fields) => (trailers = fields));
    const response = once(stream, 'response').then(([headers]) => {
      return { status: headers[':status'], headers, source: stream, trailers: () => trailers };
    });
    response.catch(() => {});
    return { stream, response, abort: () => controller.abort() };
  };
}

/** Starts a server, and gives a client of it. HTTP/2 turns its compatibility API on only if there is a handler. */
export async function serve(protocol, handler = () => {}) {
  const server = (protocol === 'HTTP/2' ? http2 : http).createServer(handler);
  const address = await listen(server);
  return { server, address, ...clientOf(protocol, address) };
}

/** Starts a request and waits for the server to get it, so that the test can act as the handler. */
export async function arrive({ server, open }, options = {}, event = 'request') {
  const arrived = once(server, event);
  const client = open(options);
  client.stream.flushHeaders?.();
  const [req, res] = await arrived;
  return { req, res, ...client };
}

/** One request with no body on a new server. */
export async function exchange(protocol, options = {}) {
  const parts = await arrive(await serve(protocol), { method: 'GET', ...options });
  parts.stream.end();
  return parts;
}

/** A source of choices that gives the same ones for the same seed. */
export function seeded(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  const below = (count) => {
    state = (Math.imul(state ^ (state >>> 15), 0x2c1b3c6d) + 0x297a2d39) | 0;
    return (state >>> 8) % count;
  };
  return { below, pick: (list) => list[below(list.length)] };
}

/** How many seeds a differential test tries. Set `SOCKPEEK_SEEDS` for a longer run. */
export const seedCount = (usual) => Number(process.env.SOCKPEEK_SEEDS ?? usual);
