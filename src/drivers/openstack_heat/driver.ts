import { homedir } from 'node:os';
import { quote } from '../../util/text.js';
import type { DriverContext } from '../definition.js';
import { type CountCode, type TargetStatus, withFacts } from '../driver.js';
import { addressesOf } from './addresses.js';
import { cloudOf } from './cloud.js';
import type { HeatSpec } from './definition.js';
import { type Group, type Member, readGroup } from './group.js';
import { Session } from './session.js';
import { findStack, isFailed, troubleOf } from './stack.js';
import { describeCoupling } from './template.js';
import { hindranceOf, isSettled, markUnhealthy, replaceUnhealthy, resize } from './update.js';

async function currentGroup(session: Session, { stack, group }: HeatSpec): Promise<Group> {
  return readGroup(session, await findStack(session, stack), group);
}

async function read(session: Session, spec: HeatSpec): Promise<TargetStatus> {
  const group = await currentGroup(session, spec);
  const { count, bounds, stack, members, busy } = group;
  const inState = (wanted: Member['state']): string[] =>
    members.filter(({ state }) => state === wanted).map(({ instance }) => instance);
  const { addresses, failure } = await addressesOf(session, group, spec.host_domain);
  const failed = busy ? undefined : members.find(isFailed);
  const trouble =
    (await troubleOf(session, stack)) ?? (failed && `${failed.instance} is ${failed.status}: ${failed.reason}`);
  return {
    count,
    unsettled: !busy && group.size !== undefined && !isSettled(group),
    bounds,
    ready: inState('ready'),
    unready: inState('unready'),
    draining: inState('draining'),
    addresses,
    warnings: [trouble, busy ? undefined : hindranceOf(group), describeCoupling(group), failure].flatMap(
      (warning) => warning ?? [],
    ),
  };
}

async function obstacles(session: Session, spec: HeatSpec): Promise<string[]> {
  const group = await currentGroup(session, spec);
  const rivals = group.policies.map(
    (policy) => `Heat's scaling policy ${quote(policy)} still scales it; remove that from the stack's template`,
  );
  return rivals.concat(hindranceOf(group) ?? [], describeCoupling(group) ?? []);
}

export function heatDriver(spec: HeatSpec, { deployment, host: { outbound }, clock }: DriverContext): CountCode {
  async function inSession<T>(
    signal: AbortSignal,
    patient: boolean,
    work: (session: Session) => Promise<T>,
  ): Promise<T> {
    let session: Session | undefined;
    try {
      const cloud = cloudOf(spec, { env: process.env, home: homedir(), folder: deployment.baseDir ?? '.' });
      session = new Session(cloud, { outbound, clock, signal, timeout: spec.request_timeout, patient });
      return await work(session);
    } catch (error) {
      // The reason for an abort is shared with other calls, so it cannot carry this one's facts.
      signal.throwIfAborted();
      throw withFacts(error as Error, { unchanged: !session?.updates });
    }
  }
  return {
    setCount: (change, signal) => inSession(signal, true, (session) => resize(session, spec, change)),
    markUnhealthy: (instance, signal) => inSession(signal, true, (session) => markUnhealthy(session, spec, instance)),
    replaceUnhealthy: (signal) => inSession(signal, true, (session) => replaceUnhealthy(session, spec)),
    obstacles: (signal) => inSession(signal, true, (session) => obstacles(session, spec)),
    async read(signal) {
      const status = await inSession(signal, false, (session) => read(session, spec));
      // A look-up of addresses that was called off has not failed.
      signal.throwIfAborted();
      return status;
    },
  };
}
