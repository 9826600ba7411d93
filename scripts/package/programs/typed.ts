// Compiled as CommonJS or as an ES module, with each of TypeScript's ways to resolve a package.
import { Readable } from 'node:stream';
import { type MuxOptions, type MuxRoute, peek, type Route, SockpeekError } from 'sockpeek';

// A `Route` can be extended, and its `to` can be read as one target.
interface NamedRoute extends Route {
  name: string;
}
const portOf = ({ to }: Route): number | undefined => ('port' in to ? to.port : undefined);
const fixed: NamedRoute = { name: 'ssh', protocol: 'ssh', to: { port: 22 } };
const chosen: MuxRoute = { choose: () => [{ port: portOf(fixed) ?? 0 }] };
export const options: MuxOptions = { routes: [fixed, chosen] };

async function main(): Promise<void> {
  const head: Buffer = await peek(Readable.from([Buffer.from('typed')], { objectMode: false }), 4);
  if (head.toString() !== 'type') throw new SockpeekError('ERR_SOCKPEEK_PROTOCOL', `Peeked ${head.toString()}`);

  // @ts-expect-error This would compile if the types had been lost, and then the directive is the error.
  await peek('no stream', 4).catch(() => {});
  console.log('job done');
}

void main();
