import * as z from 'zod';
import type { DeploymentRef } from '../model/sample.js';
import { maySee, type Visibility } from '../model/visibility.js';
import { noSuch } from '../store/people.js';
import type { SecretRecord } from '../store/secrets.js';
import { TidemarkError } from '../util/errors.js';
import { quote } from '../util/text.js';
import { shortText, visibility } from './fields.js';
import type { Call } from './route.js';

/* What a caller may not see gets the same answer as what does not exist. */

type Asking = Pick<Call, 'http' | 'tenant' | 'viewer'> & { services: Pick<Call['services'], 'store'> };

const groupList = z
  .union([z.array(shortText), shortText.transform((text) => text.split(','))])
  .transform((names) => [...new Set(names.map((name) => name.trim().toLowerCase()).filter(Boolean))]);

export const visibilityFields = { visibility, auth_groups: groupList.nullish() };
export type VisibilityRequest = z.output<z.ZodObject<typeof visibilityFields>>;

export function conceal({ http }: Asking, what: string, name: string): never {
  http.state.concealed = true;
  throw noSuch(what, name);
}

/** A deployment that does not exist passes, so that the route can create it or refuse. */
export async function visibleDeployment(call: Asking, deployment: string): Promise<DeploymentRef> {
  const ref = { tenant: call.tenant, deployment };
  const found = call.viewer && (await call.services.store.visibility(ref));
  if (found && !maySee(call.viewer, found)) conceal(call, 'deployment', deployment);
  return ref;
}

/** For blueprints and secrets, which have no authorization groups. */
export function seesOwned({ viewer }: Pick<Call, 'viewer'>, row: { created_by: string; private: number }): boolean {
  return !viewer || row.private === 0 || row.created_by === viewer.username;
}

/** A hidden secret may be used by others, and not read. */
export function mayRead(call: Call, secret: SecretRecord): boolean {
  return call.may('secrets') && seesOwned(call, { ...secret, private: secret.private || secret.hidden });
}

export function demandOwnership(call: Call, createdBy: string, what: string): void {
  if (createdBy !== call.by) call.demand('administer', `only ${createdBy} may ${what}`);
}

/** What a deployment's visibility becomes. Nobody but an administrator hands it to a group that is not their own. */
export function nextVisibility(call: Call, before: Visibility, asked: VisibilityRequest, created: boolean): Visibility {
  const { administrator, groups = [], defaultGroups = [] } = call.rights ?? {};
  const after = {
    createdBy: before.createdBy,
    private: asked.visibility ? asked.visibility === 'private' : before.private,
    authGroups: asked.auth_groups ?? (created ? defaultGroups : before.authGroups),
  };
  const foreign = after.authGroups.find((group) => !groups.includes(group) && !before.authGroups.includes(group));
  if (foreign !== undefined && !administrator)
    throw new TidemarkError(
      'forbidden_error',
      `${call.by} is not a member of the authorization group ${quote(foreign)}`,
    );
  if (after.private !== before.private || after.authGroups.join('\n') !== before.authGroups.join('\n'))
    demandOwnership(call, before.createdBy, 'change who sees it');
  return after;
}
