/* eslint-disable @typescript-eslint/no-require-imports */
void require('./job.cjs')(require('sockpeek'));
