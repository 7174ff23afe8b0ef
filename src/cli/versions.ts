import { Option } from 'commander';
import { commaSeparated } from '../util/text.js';

export interface IfMatchOptions {
  ifMatch?: string[];
}

/** @param source The command that prints the ETag. */
export function ifMatchOption(source: string): Option {
  return new Option('--if-match <etags>', `only if it is unchanged since "${source}" printed this ETag`).argParser(
    commaSeparated,
  );
}

/** Without its quotes, which a shell would take anyway. */
export function bareTag(etag: string | undefined): string | null {
  return etag?.replaceAll('"', '') ?? null;
}
