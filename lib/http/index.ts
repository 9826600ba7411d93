export type { BodyOptions } from './limit.js';
export type { IncomingBody } from './message.js';
export { peekBody } from './peek-body.js';
export { replaceBody, type ReplaceBodyOptions } from './replace-body.js';
export type { OutgoingResponse } from './response.js';
export { rewriteResponse, type Rewrite } from './rewrite-response.js';
export { tapResponse, type TappedResponse } from './tap-response.js';
