// Gives sockets to servers and handlers in this thread, for a mux and for a receiver. A server gets each as if it had
// accepted it: with its own settings, limits and timeouts, and counted, so that its close() waits. A failure closes its
// one connection, and shutting down ends each HTTP connection as soon as that fails no request.
export type { ConnectionErrorEvents, ConnectionErrorListener, ConnectionErrorReason } from './failures.js';
