// Receives three HTTP connections, and says when it has them and a request for /wait. It answers that when told to.
import http from 'node:http';
import { receiveSockets } from 'sockpeek';

let waiting;
let awaited = 4;
const count = () => --awaited === 0 && process.send('ready');

const server = http.createServer({ keepAliveTimeout: 0 }, (req, res) => {
  if (req.url !== '/wait') return void res.end();
  waiting = res;
  count();
});
receiveSockets(server.on('connection', count));
process.on('message', (order) => (order === 'close' ? server.close() : waiting.end('late')));
