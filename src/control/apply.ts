import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { DRIVERS } from '../drivers/list.js';
import { isImmutable } from '../model/blueprint-spec.js';
import type { DeploymentSpec, NodeSpec } from '../model/deployment-spec.js';
import { setsCount, statusKeyOf } from '../model/driver-spec.js';
import { highestCount, inForce, NEW_TARGET, type NodeState, withNewTarget } from '../model/node-state.js';
import type { DeploymentRecord, ExecutionRecord, NodeRecord } from '../model/records.js';
import { clampCount, isOnlyDryRun, ruleSetsOf } from '../model/rule-set.js';
import type { DeploymentRef } from '../model/sample.js';
import { checkSpecInTurns } from '../model/spec-checks.js';
import { movedKeys } from '../model/target-address.js';
import { type DocumentInput, documentIn } from '../readers/document.js';
import { refuse } from '../readers/validate.js';
import type { DeploymentChange } from '../store/change.js';
import type { Store } from '../store/store.js';
import { type Finding, type Problem, TidemarkError } from '../util/errors.js';
import { member } from '../util/json.js';
import { own, quote } from '../util/text.js';
import { pacer } from '../util/turns.js';
import { targetChanged } from '../workflow/adoption.js';
import { admit, admitScale, admitTakeOver, byNode, expectedCount } from './door.js';
import { keepInShadow, shadowErrors } from './shadow.js';

export interface Applied {
  outcome: 'created' | 'updated' | 'unchanged';
  deployment: DeploymentRecord;
  executions: ExecutionRecord[];
  warnings: Problem[];
  /** By node, what becomes of the old target and the new where the document names another. */
  retargeted?: Map<string, string>;
}

/** Asked inside the transaction, before anything is changed, whether this caller may. It sets who sees the deployment. */
export type Vetting = (change: DeploymentChange, next: Pick<DeploymentRecord, 'spec' | 'baseDir'>) => Promise<void>;

export interface ApplyRequest {
  vet: Vetting;
  input: DocumentInput;
  baseDir: string | undefined;
  by: string;
  /** Makes it a shadow. One that is a shadow stays so without this, until it is taken over. */
  shadow?: boolean;
}

/** Stored specs have been through JSON, which drops undefined. */
export function sameContent(a: unknown, b: unknown): boolean {
  const [x, y] = [JSON.stringify(a), JSON.stringify(b)];
  return x === y || (x.length === y.length && isDeepStrictEqual(JSON.parse(x), JSON.parse(y)));
}

/** As `sameContent`, a node or a group at a time, since there may be thousands. */
async function sameSpec(one: DeploymentSpec, other: DeploymentSpec): Promise<boolean> {
  const pace = pacer();
  for (const key of ['nodes', 'groups'] as const) {
    const names = Object.keys(one[key]);
    if (names.length !== Object.keys(other[key]).length) return false;
    for (const name of names) {
      if (!sameContent(one[key][name], own<unknown>(other[key], name) ?? null)) return false;
      await pace();
    }
  }
  return sameContent({ ...one, nodes: null, groups: null }, { ...other, nodes: null, groups: null });
}

export function newDeployment(ref: DeploymentRef, spec: DeploymentSpec, by: string, now: number): DeploymentRecord {
  return {
    ...ref,
    spec,
    attachedGroups: [],
    baseDir: undefined,
    private: false,
    authGroups: [],
    webhookSecret: randomBytes(32).toString('hex'),
    revision: 0,
    createdAt: now,
    updatedAt: now,
    createdBy: by,
  };
}

/** The key whose change would leave a node's instances out of reach, and what it was. */
function movedDriver(before: NodeSpec['driver'], after: NodeSpec['driver']): [key: string, was: string] | undefined {
  if (before.type !== after.type) return ['type', `the ${before.type} driver`];
  const definition = DRIVERS.get(after.type);
  const [key] = movedKeys(before, after);
  return key && definition?.scales === 'instances' ? [key, definition.elsewhere ?? 'another target'] : undefined;
}

/** Whether it has, or may have, anything running. */
function isInUse({ state, heldBy }: NodeRecord): boolean {
  return state.installedAt !== undefined || state.uncertain !== undefined || heldBy !== undefined;
}

async function driverChanges(change: DeploymentChange, spec: DeploymentSpec, stored: NodeRecord[]): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const record of stored) {
    const { node, spec: before } = record;
    const after = own(spec.nodes, node);
    const [key, was] = (after && movedDriver(before.driver, after.driver)) ?? [];
    if (!key) continue;
    if (!isInUse(record) && (await change.instances(node)).length === 0) continue;
    const message = `the node is installed with ${was}; uninstall it first, or give the new one another name`;
    findings.push({ path: ['nodes', node, 'driver', key], message });
  }
  return findings;
}

/** A process, or a container behind a local socket, can be watched and stopped only from its own machine. */
async function localNodesAmongOthers(change: DeploymentChange, spec: DeploymentSpec): Promise<Finding[]> {
  const findings = Object.entries(spec.nodes).flatMap(([node, { driver }]): Finding[] => {
    const message = DRIVERS.get(driver.type)?.tiedToMachine?.(driver);
    return message ? [{ path: ['nodes', node, 'driver', 'type'], message }] : [];
  });
  return findings.length === 0 || (await change.isAlone()) ? [] : findings;
}

/** What still holds of a node's state under its new spec. */
function carriedOver({ spec: before, state }: NodeRecord, after: NodeSpec, now: number): NodeState {
  const kept = { ...state, pin: state.pin && { ...state.pin, count: clampCount(state.pin.count, after.instances) } };
  const moved = setsCount(after.driver) && movedKeys(before.driver, after.driver).length > 0;
  if (moved && (state.installedAt !== undefined || state.uncertain)) return withNewTarget(kept, now);
  const [was, is] = [before, after].map(({ driver }) => member(driver, statusKeyOf(driver) ?? '') ?? null);
  // Only the address that gave a list would ever correct it.
  return sameContent(was, is)
    ? kept
    : {
        ...kept,
        ready: undefined,
        unready: undefined,
        draining: undefined,
        leftListAt: undefined,
        leftList: undefined,
        lastListed: undefined,
        statusFailing: undefined,
      };
}

/** Says which nodes the document points at another target, in events and warnings. Returns the message for each. */
async function announceTargets(
  change: DeploymentChange,
  stored: NodeRecord[],
  warnings: Finding[],
): Promise<Map<string, string>> {
  const messages = new Map<string, string>();
  for (const record of stored.filter(isInUse)) {
    const spec = own(change.deployment.spec.nodes, record.node);
    const keys = spec ? movedKeys(record.spec.driver, spec.driver) : [];
    if (!spec || keys.length === 0) continue;
    const event = targetChanged({ ...record, spec }, `its ${keys.join(' and ')}`);
    await change.addEvents(event);
    warnings.push({ path: ['nodes', record.node, 'driver', keys[0] as string], message: event.message });
    messages.set(record.node, event.message);
  }
  return messages;
}

/** Starts what it takes for the world to match the document: install, uninstall, a new target, new bounds, and an uncertain count. */
async function converge(
  change: DeploymentChange,
  by: string,
  retargeted: Map<string, string>,
  warnings: Finding[],
): Promise<ExecutionRecord[]> {
  const { spec } = change.deployment;
  const activeOn = byNode(await change.executions.active());
  const admission = { by, queue: true };
  const executions: ExecutionRecord[] = [];
  const toInstall: NodeRecord[] = [];
  const toRemove: NodeRecord[] = [];
  for (const node of await change.nodes()) {
    const active = activeOn(node.node);
    const from = expectedCount(node, active);
    if (!own(spec.nodes, node.node)) {
      // An install that is being cancelled may yet have reached its target.
      const unsettled = setsCount(node.spec.driver) && !active.some(({ workflow }) => workflow === 'uninstall');
      if (from !== undefined || node.heldBy === undefined || unsettled) toRemove.push(node);
    } else if (from === undefined) {
      toInstall.push(node);
    } else if (spec.shadow) {
      // Its target is only polled.
    } else if (retargeted.has(node.node) || (node.state.target === NEW_TARGET && node.heldBy === undefined)) {
      executions.push(await admitTakeOver(change, node, from, by));
    } else if (clampCount(from, node.spec.instances) !== from) {
      const { min, max } = node.spec.instances;
      const message = `the count of ${from} is outside the new min..max (${min}..${max})`;
      if (isOnlyDryRun(ruleSetsOf(node.node, node.spec, spec.groups))) {
        warnings.push({
          path: ['nodes', node.node, 'instances'],
          message: `${message}, and stays so while the node's groups are dry runs`,
        });
      } else {
        const request = {
          from,
          to: clampCount(from, node.spec.instances),
          ...(setsCount(node.spec.driver) && { take_over: true }),
          reasons: [{ code: 'out_of_bounds', message }],
        };
        executions.push(await admitScale(change, node, request, admission));
      }
    } else if (node.state.uncertain && active.length === 0) {
      const pin = inForce(node.state.pin, change.now);
      const request = {
        from,
        to: pin?.count ?? clampCount(highestCount(node.state), node.spec.instances),
        take_over: !pin,
        reasons: [{ code: 'count_uncertain', message: 'its count is uncertain, so it is read or set again' }],
      };
      executions.push(await admitScale(change, node, request, admission));
    }
  }
  if (toRemove.length > 0)
    executions.push(await admit(change, { workflow: 'uninstall', parameters: {} }, toRemove, admission));
  if (toInstall.length > 0)
    executions.push(await admit(change, { workflow: 'install', parameters: {} }, toInstall, admission));
  return executions;
}

/** Creates a deployment or updates it in place. It is checked whole, and then swapped in with one transaction. */
export async function applyDocument(
  store: Pick<Store, 'change'>,
  ref: DeploymentRef,
  { input, baseDir, by, vet, shadow: asked }: ApplyRequest,
  now: number,
): Promise<Applied> {
  const document = documentIn(input);
  if (document.deployment !== ref.deployment) {
    refuse(input, [
      {
        path: ['deployment'],
        message: `the document is for "${document.deployment}", but was sent to ${quote(ref.deployment)}`,
      },
    ]);
  }

  const update = async (change: DeploymentChange): Promise<Applied> => {
    await vet(change, { spec: document, baseDir: baseDir ?? change.deployment.baseDir });
    const before = change.deployment;
    if (isImmutable(before))
      throw new TidemarkError(
        'conflict_error',
        `deployment "${ref.deployment}" was made from blueprint "${before.blueprint}", so a document cannot update it; attach groups to it, or delete it first`,
      );
    const attachedGroups = before.attachedGroups.filter((name) => !own(document.groups, name));
    const isAttached = new Set(attachedGroups);
    const attached = Object.entries(before.spec.groups).filter(([name]) => isAttached.has(name));
    const shadow = asked || before.spec.shadow;
    const groups = { ...document.groups, ...Object.fromEntries(attached) };
    const spec: DeploymentSpec = { ...document, groups, ...(shadow && { shadow }) };
    const stored = await change.nodes();
    const { errors, warnings } = await checkSpecInTurns(spec);
    for (const error of errors) {
      if (error.path[0] === 'groups' && isAttached.has(String(error.path[1])))
        error.message += ' (this group was attached alone; detach it first)';
    }
    errors.push(...(await driverChanges(change, spec, stored)), ...(await localNodesAmongOthers(change, spec)));
    if (shadow) errors.push(...(await shadowErrors(change, spec, stored)));
    if (errors.length > 0) refuse(input, errors);

    const created = before.revision === 1;
    const next = { spec, attachedGroups, baseDir: baseDir ?? before.baseDir };
    const changed =
      created ||
      !sameContent([attachedGroups, next.baseDir], [before.attachedGroups, before.baseDir]) ||
      !(await sameSpec(spec, before.spec));
    if (changed) {
      await change.saveDeployment(next);
      const records = new Map(stored.map((record) => [record.node, record]));
      for (const [node, nodeSpec] of Object.entries(spec.nodes)) {
        const record = records.get(node);
        const state = record ? carriedOver(record, nodeSpec, change.now) : { count: 0 };
        await change.saveNode({ node, spec: nodeSpec, state });
      }
      await change.addEvents({
        type: 'document_applied',
        message: `${by} ${created ? 'created' : 'updated'} the deployment`,
      });
    }
    if (shadow) warnings.push(...(await keepInShadow(change, before, asked)));
    const retargeted = await announceTargets(change, stored, warnings);
    const executions = await converge(change, by, retargeted, warnings);
    const outcome = created ? 'created' : changed ? 'updated' : 'unchanged';
    return { outcome, deployment: change.deployment, executions, warnings: warnings.map(input.place), retargeted };
  };
  return store.change(ref, update, newDeployment(ref, document, by, now));
}
