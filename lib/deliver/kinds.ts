import type { Server } from 'node:net';
import { builtin } from '../core/builtin.js';

export function isServer(value: unknown): value is Server {
  return value instanceof builtin('node:net').Server;
}

/** Each by methods that it has, with what to pass in its place. */
const APPLICATIONS = [
  [['listen', 'inject'], 'a Fastify instance', 'fastify.server, after await fastify.ready()'],
  [['listen', 'callback'], 'a Koa app', 'http.createServer(app.callback())'],
  [['listen', 'getHttpServer'], 'a Nest app', 'app.getHttpServer(), after await app.init()'],
  [['use', 'handle'], 'an Express or Connect app', 'http.createServer(app)'],
  [['use', 'fetch'], 'a Hono app', 'createAdaptorServer(app) of @hono/node-server'],
] as const;

/** Throws for a web framework's application. Express's is a function, and would pass for a handler of sockets. */
export function refuseApplication(name: string, value: unknown): void {
  const members = value as Record<string, unknown> | null | undefined;
  for (const [methods, kind, instead] of APPLICATIONS) {
    if (typeof members?.[methods[0]] !== 'function' || typeof members[methods[1]] !== 'function') continue;
    const message = `The "${name}" argument is ${kind}, which takes requests and not sockets. Pass ${instead}`;
    throw Object.assign(new TypeError(message), { code: 'ERR_INVALID_ARG_TYPE' });
  }
}
