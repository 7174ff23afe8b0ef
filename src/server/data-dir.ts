import { randomUUID } from 'node:crypto';
import { closeSync, existsSync, mkdirSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'libsql';
import { messageOf } from '../util/errors.js';

interface DataDirClaim {
  /** The same at each start. */
  id: string;
  release(): void;
}

/**
 * Makes the folder, readable by this account alone, and takes it for this process. Undefined where another has it.
 * SQLite's lock is the system's own, so it ends with the process however that ends.
 */
export function claimDataDir(dataDir: string): DataDirClaim | undefined {
  let lock: Sqlite.Database | undefined;
  try {
    mkdirSync(dataDir, { recursive: true, mode: 0o700 });
    lock = new Sqlite(join(dataDir, 'lock'));
    lock.exec('pragma busy_timeout = 500; begin exclusive');
    const idFile = join(dataDir, 'id');
    if (!existsSync(idFile)) writeFileSync(idFile, randomUUID());
    const release = (): void => {
      lock?.exec('rollback');
      lock?.close();
    };
    return { id: readFileSync(idFile, 'utf8'), release };
  } catch (error) {
    lock?.close();
    if ((error as { code?: string }).code === 'SQLITE_BUSY') return undefined;
    throw new Error(`the data folder ${dataDir} cannot be used: ${messageOf(error)}`);
  }
}

/** The folder may be one that others can read, and documents hold secrets. */
export function privateFile(dataDir: string, name: string): string {
  const path = join(dataDir, name);
  closeSync(openSync(path, 'a', 0o600));
  return path;
}
