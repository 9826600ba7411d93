import { describe, expect, test } from 'vitest';
import { discard, peek, peekBody, replaceBody } from '../../lib/index.js';
import { readToEnd, until } from '../support/sockets.js';
import { protocols, serve } from './support.js';

const sequences = {
  'peekBody, replaceBody': [(req) => [peekBody(req), replaceBody(req, 'new')], ['hello', '', 'new']],
  'peek, replaceBody, peek': [(req) => [peek(req, 2), replaceBody(req, 'new'), peek(req, 2)], ['he', '', 'ne', 'new']],
  'peekBody twice, replaceBody': [
    (req) => [peekBody(req), peekBody(req), replaceBody(req, 'new')],
    ['hello', 'hello', '', 'new'],
  ],
  'replaceBody and peekBody in turn': [
    (req) => [replaceBody(req, 'one'), peekBody(req), replaceBody(req, 'second'), peekBody(req)],
    ['', 'one', '', 'second', 'second'],
  ],
  'replaceBody, then peekBody with a limit that only the new body fits': [
    (req) => [replaceBody(req, 'new'), peekBody(req, { limit: 3 })],
    ['', 'new', 'new'],
  ],
  'peekBody, discard, peekBody': [
    (req) => [peekBody(req), discard(req, 2), peekBody(req)],
    ['hello', '2', 'llo', 'llo'],
  ],
};

describe.each(protocols)('calls on one %s request, with no await between them', (protocol) => {
  describe.each(['with its head', 'later', 'in two parts'])('whose body comes %s', (timing) => {
    test.each(Object.keys(sequences))('take effect in order: %s', async (name) => {
      const [calls, expected] = sequences[name];
      let results;
      const { open } = await serve(protocol, (req) => {
        results = Promise.all(calls(req)).then(async (given) => [...given, await readToEnd(req)]);
      });
      const { stream } = open({ headers: { 'content-length': 5 } });
      if (timing === 'with its head') {
        stream.end('hello');
      } else {
        if (timing === 'later') stream.flushHeaders?.();
        else stream.write('hel');
        await until(() => results);
        stream.end(timing === 'later' ? 'hello' : 'lo');
      }
      await until(() => results);
      expect((await results).map((result) => String(result ?? ''))).toEqual(expected);
    });
  });
});
