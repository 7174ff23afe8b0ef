import { existsSync } from 'node:fs';
import { resolve } from 'node:path';

/** The server makes these where they are missing, and a configuration's folder is often read-only. */
const WRITTEN = ['data_dir', 'secrets_key_file', 'audit_log_file'];

/**
 * Finds the paths of a configuration file beside that file. One that exists only in the working folder is taken
 * from there, and what the server writes stays there unless it exists only beside the file.
 */
export function withPathsFrom(folder: string, settings: object): Record<string, unknown> {
  const find = (key: string, path: string): string => {
    const [beside, here] = [resolve(folder, path), resolve(path)];
    if (existsSync(beside) !== existsSync(here)) return existsSync(beside) ? beside : here;
    return WRITTEN.includes(key) ? here : beside;
  };
  return Object.fromEntries(
    Object.entries(settings).map(([key, value]) => [
      key,
      /_(?:file|dir)$/.test(key) && typeof value === 'string' ? find(key, value) : value,
    ]),
  );
}
