// Parses one download twice: a first pass finds the total, and a second gives each row's share of it.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Replay } from 'sockpeek';

let requests = 0;
const server = createServer((_, response) => {
  requests++;
  response.end('city,visits\r\nKraków,50\r\nLima,30\r\nŌsaka,120\r\n');
});
await once(server.listen(0, '127.0.0.1'), 'listening');

const response = await fetch(`http://127.0.0.1:${(server.address() as AddressInfo).port}/`);
const replay = new Replay(response.body!, { limit: 1024 * 1024 });

async function eachRow(visit: (city: string, visits: number) => void): Promise<void> {
  const reader = replay.reader();
  await reader.readLine(); // The header.
  await reader.lines().forEach((line) => {
    const [city = '', visits] = line.split(',');
    visit(city, Number(visits));
  });
}

try {
  let total = 0;
  await eachRow((_, visits) => (total += visits));
  await eachRow((city, visits) => console.log(`${city}: ${(100 * visits) / total}%`));
  console.log(`requests: ${requests}`);
} finally {
  await replay.close();
  server.close();
}
