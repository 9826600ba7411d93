// Run by Jest in its mode for ES modules.
/* eslint-disable @typescript-eslint/ban-ts-comment */
/* global expect, test */
// @ts-nocheck Jest's types are not installed.
import { createRequire } from 'node:module';
import { addonStatus, SockpeekError } from 'sockpeek';

test('import gives what require does, with the addon', () => {
  expect(createRequire(import.meta.url)('sockpeek').SockpeekError).toBe(SockpeekError);
  expect(addonStatus()).toEqual({ loaded: true });
});
