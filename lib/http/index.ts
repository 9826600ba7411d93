// Looks at or changes the body of an HTTP message, while the code that comes later goes on using the same `req` and `res`.
//
// A request's body waits in its stream's own buffer, through the queue of a peek session, so calls keep their order. A
// response is reached by wrapping its methods: a tap copies what passes, and a rewrite keeps it back until `end()` while
// Node's own checks answer the writer.
export type { BodyOptions } from './arguments.js';
export type { IncomingBody } from './message.js';
export { peekBody } from './peek-body.js';
export { replaceBody, type ReplaceBodyOptions } from './replace-body.js';
export type { OutgoingResponse } from './response.js';
export { rewriteResponse, type Rewrite, type RewriteOptions } from './rewrite-response.js';
export { tapResponse, type TappedResponse } from './tap-response.js';
