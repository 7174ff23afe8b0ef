import type { Context } from 'koa';
import { documentTag, groupsTag, groupTag } from '../control/etags.js';
import type { DeploymentRecord } from '../model/records.js';
import { badParameter, TidemarkError } from '../util/errors.js';
import { own, quote } from '../util/text.js';

/*
 * If-Match and If-None-Match, by section 13 of RFC 9110. A write must check them inside its transaction, which has
 * the deployment to itself on every replica, or two racing writes could both pass.
 */

/** One member of a list, which may be empty. A tag may hold a comma. */
const MEMBER = /[ \t]*(?:((?:W\/)?"[!#-~\x80-\xff]*")[ \t]*)?(?:,|$)/y;

/** The header's tags as written, or `*` alone. Undefined where it is absent. */
function tagsIn(http: Context, header: 'If-Match' | 'If-None-Match'): string[] | undefined {
  if (http.headers[header.toLowerCase()] === undefined) return undefined;
  const text = http.get(header);
  if (text === '*') return ['*'];
  const tags: string[] = [];
  for (MEMBER.lastIndex = 0; MEMBER.lastIndex < text.length; ) {
    const [, tag] =
      MEMBER.exec(text) ?? badParameter(`${header} must be * or ETags in double quotes, not ${quote(text)}`);
    if (tag) tags.push(tag);
  }
  return tags;
}

function refuse(message: string): never {
  throw new TidemarkError('precondition_failed_error', message);
}

function demandMatch(http: Context, what: string, current: string | undefined): void {
  const wanted = tagsIn(http, 'If-Match');
  if (!wanted) return;
  if (current === undefined) refuse(`${what} does not exist, and If-Match expects that it does`);
  if (wanted.includes('*') || wanted.includes(current)) return;
  if (wanted.includes(`W/${current}`)) refuse(`a weak ETag never satisfies If-Match; send ${current}`);
  refuse(`${what} has changed since the version in If-Match; read it again`);
}

/** @param current Undefined where it does not exist. */
function demand(http: Context, what: string, current: string | undefined): void {
  demandMatch(http, what, current);
  const unwanted = tagsIn(http, 'If-None-Match') ?? [];
  if (current === undefined) return;
  if (unwanted.includes('*')) refuse(`${what} exists already`);
  if (unwanted.includes(current) || unwanted.includes(`W/${current}`))
    refuse(`${what} has a version that If-None-Match lists`);
}

/** Spares a request without conditions the digests of what may be thousands of groups. */
function isConditional({ headers }: Context): boolean {
  return (headers['if-match'] ?? headers['if-none-match']) !== undefined;
}

/** @param isNew Whether this transaction has just inserted it. */
export function demandDocument(http: Context, record: DeploymentRecord, isNew = false): void {
  demand(http, `deployment "${record.deployment}"`, isNew ? undefined : documentTag(record));
}

export function demandGroup(http: Context, { spec }: DeploymentRecord, name: string): void {
  const group = own(spec.groups, name);
  demand(http, `group ${quote(name)}`, group && groupTag(name, group));
}

/** For a write of several groups. If-Match holds the tag of the whole list, or that of each group in `names`. */
export async function demandGroups(http: Context, record: DeploymentRecord, names: string[]): Promise<void> {
  if (!isConditional(http)) return;
  const whole = await groupsTag(record.spec.groups);
  const wanted = tagsIn(http, 'If-Match');
  if (wanted && names.length > 0 && !wanted.includes('*') && !wanted.includes(whole))
    for (const name of names) demandGroup(http, record, name);
  else demand(http, `the list of groups of "${record.deployment}"`, whole);
}

/**
 * A reply may also hold counts, which the tag does not cover, so no cache may go by it.
 * Where a reply has no `etag` field, its handler calls this itself.
 */
export function sendTag(http: Context, { etag }: { etag?: string }): void {
  if (etag === undefined) return;
  if (http.method === 'GET') demandMatch(http, quote(http.path), etag);
  http.set({ etag, 'cache-control': 'no-store' });
}
