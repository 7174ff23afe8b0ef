import * as z from 'zod';
import { mapping, plainText, positiveDuration, scalarText } from './schema-parts.js';
import { orSecret } from './secret-text.js';

/* Keys that several drivers have, and their descriptions. */

/** Text runs in `sh`; a list is a program and its arguments, with no shell. */
export const command = z.union([plainText.min(1), z.array(scalarText).min(1)], {
  error: 'must be a shell command, or a list of a program and its arguments',
});

export const commandSettings = {
  cwd: plainText.optional(),
  env: z.record(z.string().regex(/^[A-Za-z_]\w*$/, 'is not a valid variable name'), orSecret(scalarText)).default({}),
};

export const hooksSchema = mapping({
  after_start: command.optional(),
  before_stop: command.optional(),
  timeout: positiveDuration.default(60),
  env: commandSettings.env,
});

export const httpHeaders = z
  .record(
    z.string().regex(/^[\w!#$%&'*+.^`|~-]+$/, 'is not a valid header name'),
    orSecret(scalarText.refine((value) => /^[\t -~]*$/.test(value), 'must be printable ASCII on one line')),
  )
  .default({});

/** A certificate or key itself, not its file. */
export const pem = orSecret(z.string().regex(/-----BEGIN /, 'must be PEM text, which begins with -----BEGIN'));

export type Command = z.output<typeof command>;
export type HooksSpec = z.output<typeof hooksSchema>;

/** What a driver's settings are checked against. */
export interface NodeLimits {
  timeout: number;
  instances: { initial: number; max: number };
}

export interface Conflict {
  path: string[];
  message: string;
  /** Set where it cannot work at all. Any other is a warning. */
  refused?: boolean;
}

export const COMMAND_NOTE = 'Text runs in /bin/sh; a list is a program and its arguments, with no shell.';

export const COMMAND_NOTES = {
  cwd: "The folder that commands run in. Default: the document's.",
  env: "More environment variables. Commands get few of the server's own.",
};

export const HOOKS_NOTE = 'Commands that run on the server for each instance, so that a load balancer can follow.';

export const HOOK_NOTES = {
  after_start: `Runs once the instance is healthy, and may be repeated. If it fails, so does the start. ${COMMAND_NOTE}`,
  before_stop: `Runs before the stop signal, and may be repeated. If it fails, a scale-in keeps the instance. ${COMMAND_NOTE}`,
  timeout: 'How long one hook may take.',
  env: 'More environment variables for the hooks.',
};

export const REQUEST_TIMEOUT_NOTE = 'How long one call may take.';
export const ON_DELETE_NOTE = 'With zero, uninstalling sets the count to 0. keep leaves the target alone.';

export const HEALTH_NOTES = {
  interval: 'The time between checks.',
  timeout: 'How long one check may take.',
  failures: 'Failed checks in a row before the instance is replaced.',
};

export const RUNS_COMMANDS = 'runs commands on the server';

/** `HTTP://Host:80` and `http://host/` are one address. A secret stays as its reference. */
export function normalUrl(url: unknown): unknown {
  return typeof url === 'string' && URL.canParse(url) ? new URL(url).href : url;
}
