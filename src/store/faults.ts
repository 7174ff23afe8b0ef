import { messageOf } from '../util/errors.js';

/** The network's codes; PostgreSQL's for connections, resources, shutdowns, read-only standbys and timeouts; SQLite's. */
const PASSING_CODE =
  /^(?:ECONN\w+|ETIMEDOUT|EPIPE|E\w+UNREACH|ENOTFOUND|EAI_AGAIN|08...|53...|57...|25P03|25006|40P01|SQLITE_(?:FULL|BUSY\w*|IOERR\w*))$/;
/** node-postgres gives these no code. */
const PASSING_MESSAGE = /Connection terminated|not queryable|timeout exceeded when trying to connect/;

/** The system's, for a disk and for a quota; SQLite's; PostgreSQL's. */
const FULL_CODE = /^(?:ENOSPC|EDQUOT|SQLITE_FULL|53100)$/;

/** PostgreSQL's, for a privilege that is missing and for a login that is refused. */
const REFUSED_CODE = /^(?:42501|28000|28P01)$/;

function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | undefined)?.code);
}

export function isDiskFull(error: unknown): boolean {
  return FULL_CODE.test(codeOf(error));
}

export function isRefused(error: unknown): boolean {
  return REFUSED_CODE.test(codeOf(error));
}

/** Whether the database is out of reach, out of room or closed to this role, as against faulting the statement itself. */
export function isUnavailable(error: unknown): boolean {
  return PASSING_CODE.test(codeOf(error)) || isRefused(error) || PASSING_MESSAGE.test(messageOf(error));
}
