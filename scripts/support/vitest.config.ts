// The project's own configuration, with the additions that suite.js asks for.
import { mergeConfig } from 'vitest/config';
import base from '../../vitest.config.js';

const { include, ...additions } = JSON.parse(process.env.SOCKPEEK_VITEST ?? '{}');
const config = mergeConfig(base, { test: additions });
if (include) config.test.include = include;

export default config;
