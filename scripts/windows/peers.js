// On Windows itself, compiles the C programs that the tests and benchmarks talk to. It needs MinGW-w64's gcc.
import { root } from '../support/run.js';
import { buildPeers } from './build.js';

buildPeers(root);
