// Every mux test makes its muxes here, so that the whole suite can run on each way of accepting connections.
import { createMux as create } from '../../../lib/index.js';

/** With `SOCKPEEK_MUX=sockets`, Node accepts each connection even where the addon could. */
export function createMux(options) {
  const mux = create(options);
  if (process.env.SOCKPEEK_MUX === 'sockets') delete mux._listen2;
  return mux;
}
