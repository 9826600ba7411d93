import { compareFronts } from '../mux/compare-fronts.js';

await compareFronts(
  {
    'HTTP/1, a connection each': { protocol: 'http1', bodyBytes: 2, requests: 2000, connectionEach: true },
    'HTTP/2, a connection each': { protocol: 'http2', bodyBytes: 2, requests: 500, connectionEach: true },
  },
  21,
);
