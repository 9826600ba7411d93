// Every mux test makes its muxes here, so that the whole suite can run on each way of accepting connections.
export { createMux } from '../../../lib/index.js';
