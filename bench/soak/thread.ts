// The thread that the mux sends sockets to.
import { receiveSockets } from 'sockpeek';

receiveSockets((socket) => socket.pipe(socket));
