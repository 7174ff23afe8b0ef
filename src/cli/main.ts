#!/usr/bin/env node
import { CommanderError } from 'commander';
import { ApiError } from '../client/errors.js';
import { InvalidInputError, messageOf, TidemarkError } from '../util/errors.js';
import { offerDrivers } from './commands/init.js';
import { printable } from './output.js';
import { createProgram } from './program.js';

const HINTS: Partial<Record<ApiError['code'], string>> = {
  unauthorized_error: '; set TIDEMARK_USERNAME and TIDEMARK_PASSWORD, or TIDEMARK_TOKEN',
  connection_error: '. Start one with "tidemark serve", or set TIDEMARK_URL',
  certificate_error: '. Give its certificate with --ca-file or TIDEMARK_CA_FILE',
};

// `tidemark events | head` closes the pipe early, which is no failure.
process.stdout.on('error', (error: NodeJS.ErrnoException) => process.exit(error.code === 'EPIPE' ? 0 : 1));

const program = createProgram();
try {
  if (process.argv.includes('init')) await offerDrivers(program);
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  } else {
    const message = messageOf(error) + ((error instanceof ApiError && HINTS[error.code]) || '');
    const problems = error instanceof InvalidInputError || error instanceof ApiError ? error.problems : undefined;
    const code = error instanceof TidemarkError || error instanceof ApiError ? error.code : 'error';
    if (program.opts().json) console.log(JSON.stringify({ message, error_code: code, problems }));
    console.error(printable(problems ? message : `error: ${message}`));
    process.exitCode = 1;
  }
}
