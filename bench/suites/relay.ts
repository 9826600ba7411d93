import { existsSync } from 'node:fs';
import { findProgram } from '../relay/programs.js';
import { NGINX_STREAM } from '../relay/proxies.js';
import { compareRoundTrips } from '../relay/round-trips.js';
import { compareThroughput } from '../relay/throughput.js';

if (process.platform === 'linux' && ['iperf3', 'haproxy', 'nginx'].every(findProgram) && existsSync(NGINX_STREAM)) {
  await compareThroughput();
  await compareRoundTrips();
} else {
  console.log('  skipped: needs Linux with iperf3, haproxy, nginx and libnginx-mod-stream');
}
