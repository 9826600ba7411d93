// The project's own configuration, with the additions that suite.js asks for.
import { mergeConfig } from 'vitest/config';
import base from '../../vitest.config.js';

const { include, retryIf, ...additions } = JSON.parse(process.env.SOCKPEEK_VITEST ?? '{}');
const config = mergeConfig(base, { test: additions });
if (include) config.test.include = include;
if (retryIf) config.test.retry = { count: 1, condition: new RegExp(retryIf) };

export default config;
