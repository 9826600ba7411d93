export type { ConnectionErrorEvents, ConnectionErrorListener, ConnectionErrorReason } from './failures.js';
