import { execFileSync, spawnSync } from 'node:child_process';
import { needs } from './basics.js';

/** Debian's packages install for this one, whatever is first on the path. */
const PYTHON = '/usr/bin/python3';
const PROGRAM = `
import functools, jinja2, json, sys
compiled = functools.cache(jinja2.Environment(keep_trailing_newline=True).from_string)
def render(text, variables):
    try:
        return compiled(text).render(variables)
    except Exception:
        return None
json.dump([render(*job) for job in json.load(sys.stdin)], sys.stdout)
`;

/** What the real Jinja2 gives for each template and its variables, or null where it fails. */
export function jinja2(context, jobs: [string, object][]): (string | null)[] {
  needs(context, 'python3-jinja2', spawnSync(PYTHON, ['-c', 'import jinja2']).status === 0);
  const options = { input: JSON.stringify(jobs), maxBuffer: 2 ** 26 };
  return JSON.parse(String(execFileSync(PYTHON, ['-W', 'ignore', '-c', PROGRAM], options)));
}
