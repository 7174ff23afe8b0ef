import type { DeploymentStatusResource, InstanceResource } from '../../api/resources.js';
import type { InstanceExplanation, PolicyExplanation } from '../../model/explanation.js';

export type NodeStatus = DeploymentStatusResource['nodes'][number];

export interface InstanceRow {
  name: string;
  /** Under a driver that only sets a count, there is none. */
  record: InstanceResource | undefined;
  state: string;
  /** By each of the policies, in their order. */
  readings: (InstanceExplanation | undefined)[];
}

/** The gravest first. A state that is not here is a step of a start or a stop. */
export const TROUBLES = ['failed', 'missing', 'restarting', 'not ready', 'not reporting', 'draining'];
const SOUND = ['started', 'ready', 'reporting'];

export function gravityOf({ state }: InstanceRow): number {
  return TROUBLES.includes(state) ? TROUBLES.indexOf(state) : TROUBLES.length + Number(SOUND.includes(state));
}

function isUnheard(reading: InstanceExplanation | undefined): boolean {
  return reading?.status === 'blind' || reading?.status === 'lost';
}

export function needsAttention({ state, record, readings }: InstanceRow): boolean {
  return TROUBLES.includes(state) || Boolean(record?.restarts) || readings.some(isUnheard);
}

/** The names that a count driver's target gives, each with its state. */
function listedStates({ explanation }: NodeStatus): Map<string, string> {
  const { ready = [], unready = [], draining = [] } = explanation?.listed ?? {};
  const named = (names: string[], state: string): [string, string][] => names.map((name) => [name, state]);
  return new Map([...named(ready, 'ready'), ...named(unready, 'not ready'), ...named(draining, 'draining')]);
}

/** Of an instance that is known only from the policies' readings. */
function heardState(readings: InstanceRow['readings']): string {
  if (readings.some((reading) => reading?.status === 'reporting')) return 'reporting';
  return readings.some(isUnheard) ? 'not reporting' : 'starting';
}

/** Every instance that Tidemark has made, that a target lists or that reports, and those that were ordered and have not come. */
export function rowsOf(node: NodeStatus, policies: PolicyExplanation[]): InstanceRow[] {
  const byPolicy = policies.map((policy) => new Map(policy.instances.map((each) => [each.id, each])));
  const records = new Map(node.instances.map((each) => [each.id, each]));
  const listed = listedStates(node);
  const names = new Set([...records.keys(), ...listed.keys(), ...byPolicy.flatMap((each) => [...each.keys()])]);
  const rows = [...names].map((name): InstanceRow => {
    const record = records.get(name);
    const readings = byPolicy.map((each) => each.get(name));
    const state = record?.draining ? 'draining' : (record?.state ?? listed.get(name) ?? heardState(readings));
    return { name, record, state, readings };
  });
  // The policies hold a place for each that has not come. Where none reads the instances, the places are made here.
  const places = rows.filter((row) => isPlace(row) && row.state === 'not reporting');
  for (let index = 0; index < (node.explanation?.missing ?? 0); index++) {
    const place = places[index];
    if (place) place.state = 'missing';
    else if (policies.length === 0)
      rows.push({ name: `ordered #${index + 1}`, record: undefined, state: 'missing', readings: [] });
  }
  return rows;
}

/** Whether it only stands for an instance whose name is not known. */
export function isPlace({ name }: InstanceRow): boolean {
  return / #\d+$/.test(name);
}
