import { readFile } from 'node:fs/promises';
import { posix } from 'node:path';
import * as z from 'zod';
import { FatalDriverError } from '../../drivers/driver.js';
import { displayUrl } from '../../net/request.js';
import { encodingOf } from '../../readers/decode.js';
import type { Json } from '../../util/json.js';
import { quote } from '../../util/text.js';
import { concatText } from '../intrinsics.js';
import type { Attempt } from './attempt.js';
import type { Job } from './job.js';
import { shellWord } from './machine.js';
import { download, implementationFile, isUrl, readResource } from './resources.js';
import { pythonJson } from './values.js';

/** Linux takes no longer `name=value`. */
const MOST_VARIABLE_BYTES = 128 * 1024 - 1;
const NOT_EXPORTED = ['script_path', 'process', 'fabric_env', 'ctx'];
/** sudo drops these two even with -E, and `ctx` is found through them. */
export const SUDO = 'sudo -n -E env PATH="$PATH" PYTHONPATH="$PYTHONPATH"';
const PYTHON = '"$(command -v python3 || command -v python || echo python3)" -B -u';

const processSchema = z.object({
  env: z.record(z.string(), z.json()).nullish(),
  cwd: z.string().nullish(),
  args: z.array(z.json()).nullish(),
  command_prefix: z.string().nullish(),
  eval_python: z.boolean().nullish(),
  log_stdout: z.boolean().nullish(),
  log_stderr: z.boolean().nullish(),
});

/** Checks one of an operation's inputs, or a host's settings. */
export function checked<T>(schema: z.ZodType<T>, value: Json | undefined, place: string): T {
  const { data, error } = schema.safeParse(value);
  const issue = error?.issues[0];
  if (issue) throw new FatalDriverError(`${[place, ...issue.path].join('.')}: ${issue.message}`);
  return data as T;
}

function spelled(value: Json): string {
  return value === null || typeof value === 'string' ? concatText(value) : pythonJson(value);
}

/** @param optional Whether what does not fit is left out, for a script that has another way to read it. */
function environmentOf(entries: [string, Json][], optional: boolean): Record<string, string> {
  // A shell passes on no other names.
  const variables = entries
    .filter(([name]) => /^[A-Za-z_]\w*$/.test(name))
    .map(([name, value]) => [name, spelled(value)] as const);
  return Object.fromEntries(
    variables.filter(([name, text]) => {
      const fits = !text.includes('\0') && Buffer.byteLength(`${name}=${text}`) <= MOST_VARIABLE_BYTES;
      if (fits || optional) return fits;
      throw new FatalDriverError(
        `the input ${quote(name)} cannot go in the environment: it passes 128 KiB or holds a NUL`,
      );
    }),
  );
}

/** Without the marks of a Windows editor, which would hide the shebang. A script with a binary payload is left alone. */
function normalized(saved: Buffer): Buffer {
  const encoding = encodingOf(saved);
  const script = encoding === 'utf-8' ? saved : Buffer.from(new TextDecoder(encoding).decode(saved));
  if (script.includes(0)) return saved;
  const text = script.toString('latin1').replace(/^\xef\xbb\xbf/, '');
  return Buffer.from(text.replaceAll(text.includes('\n') ? '\r\n' : '\r', '\n'), 'latin1');
}

/** @param options.fromInput Whether the path came from an input, which may name only the blueprint's files. */
export function scriptJob(
  attempt: Attempt,
  path: string,
  connect: Job['connect'],
  options: { fromInput?: boolean; sudo?: boolean } = {},
): Job {
  const label = isUrl(path) ? displayUrl(path) : path;
  const load = async (): Promise<Buffer> => {
    if (isUrl(path)) return download(path, attempt);
    return options.fromInput ? readResource(attempt, path) : readFile(await implementationFile(attempt, path));
  };
  return {
    label,
    connect,
    async stage(machine, { control, runtime }) {
      const inputs = await attempt.inputs();
      const settings = checked(processSchema, inputs.process ?? {}, 'process');
      const script = normalized(await load());
      const file = `${control}/script/${posix.basename(label) || 'script'}`;
      await machine.write(file, script, true);

      const isPython = label.endsWith('.py') || /^#!.*python/.test(script.toString('latin1', 0, 200));
      const prefix = settings.command_prefix ?? '';
      const evaluated = settings.eval_python ?? (isPython && (prefix === '' || /python[\d.]*$/.test(prefix)));
      const bare = isPython && !prefix && !script.toString('latin1', 0, 2).startsWith('#!');
      const interpreter = evaluated
        ? `${/python[\d.]*$/.test(prefix) ? `${prefix} -B -u` : PYTHON} ${shellWord(`${runtime}/python/run_script.py`)}`
        : bare
          ? PYTHON
          : prefix;
      const words = [
        settings.cwd && `cd ${shellWord(settings.cwd)} &&`,
        (evaluated || isPython) &&
          `export PYTHONPATH=${shellWord(`${runtime}/python`)}"\${PYTHONPATH:+:$PYTHONPATH}" &&`,
        options.sudo && SUDO,
        interpreter,
        ...[file, ...(settings.args ?? []).map(spelled)].map(shellWord),
        settings.log_stdout === false && '>/dev/null',
        settings.log_stderr === false && '2>/dev/null',
      ];
      const exported = Object.entries(inputs).filter(([name]) => !NOT_EXPORTED.includes(name));
      return {
        command: words.filter(Boolean).join(' '),
        env: { ...environmentOf(exported, evaluated), ...environmentOf(Object.entries(settings.env ?? {}), false) },
      };
    },
  };
}
