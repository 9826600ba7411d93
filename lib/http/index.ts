export type { BodyOptions } from './limit.js';
export type { OutgoingResponse } from './response.js';
export { rewriteResponse, type Rewrite } from './rewrite-response.js';
export { tapResponse, type TappedResponse } from './tap-response.js';
