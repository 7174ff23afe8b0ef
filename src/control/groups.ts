import type { GroupSpec, Groups } from '../model/group-spec.js';
import type { DeploymentRecord } from '../model/records.js';
import { checkSpecInTurns } from '../model/spec-checks.js';
import type { DeploymentChange } from '../store/change.js';
import { type Finding, TidemarkError } from '../util/errors.js';
import { didYouMean, own, quote } from '../util/text.js';

export function groupNamed({ deployment, spec }: DeploymentRecord, name: string): GroupSpec {
  const group = own(spec.groups, name);
  if (group) return group;
  throw new TidemarkError(
    'not_found_error',
    `deployment "${deployment}" has no group ${quote(name)}${didYouMean(name, Object.keys(spec.groups))}`,
  );
}

/** Attaches all of the groups or none, replacing any of the same name. Returns the warnings. */
export async function attachGroups(
  change: DeploymentChange,
  groups: Groups,
  by: string,
  refuse: (errors: Finding[]) => never,
): Promise<Finding[]> {
  const { deployment } = change;
  const spec = { ...deployment.spec, groups: { ...deployment.spec.groups, ...groups } };
  const { errors, warnings } = await checkSpecInTurns(spec);
  if (errors.length > 0) refuse(errors);
  const names = Object.keys(groups);
  await change.saveDeployment({
    ...deployment,
    spec,
    attachedGroups: [...new Set([...deployment.attachedGroups, ...names])],
  });
  await change.addEvents(...names.map((name) => ({ type: 'group_attached', message: `${by} attached group ${name}` })));
  return warnings;
}

export async function detachGroup(change: DeploymentChange, name: string, by: string): Promise<GroupSpec> {
  const { deployment } = change;
  const group = groupNamed(deployment, name);
  const spec = {
    ...deployment.spec,
    groups: Object.fromEntries(Object.entries(deployment.spec.groups).filter(([other]) => other !== name)),
  };
  const [error] = (await checkSpecInTurns(spec)).errors;
  if (error)
    throw new TidemarkError(
      'illegal_action_error',
      `without group "${name}", ${error.path.join('.')}: ${error.message}`,
    );
  await change.saveDeployment({
    ...deployment,
    spec,
    attachedGroups: deployment.attachedGroups.filter((other) => other !== name),
  });
  await change.addEvents({ type: 'group_detached', message: `${by} detached group ${name}` });
  return group;
}
