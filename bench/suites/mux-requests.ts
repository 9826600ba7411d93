import { compareFronts } from '../mux/compare-fronts.js';

await compareFronts(
  {
    'HTTP/1, 2 B': { protocol: 'http1', bodyBytes: 2, requests: 8000 },
    'HTTP/2, 2 B': { protocol: 'http2', bodyBytes: 2, requests: 6000 },
    'HTTP/1, 256 KiB': { protocol: 'http1', bodyBytes: 256 * 1024, requests: 2000 },
    'HTTP/2, 256 KiB': { protocol: 'http2', bodyBytes: 256 * 1024, requests: 1000 },
  },
  11,
);
