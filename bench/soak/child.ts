// The child that the mux sends sockets to.
import { receiveSockets } from 'sockpeek';
import { serve } from '../mux/processes.js';
import { usageAtRest } from './usage.js';

receiveSockets((socket) => socket.pipe(socket));
export const calls = serve({ ready() {}, usage: usageAtRest });
