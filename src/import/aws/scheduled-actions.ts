import { parseTime } from '../../util/time.js';
import { type Draft, type Part, replicas } from '../draft.js';
import type { Field } from '../field.js';
import { nextAfter, readCron, readZone, windowsBetween } from '../windows.js';

/* An action sets a size, which holds until another sets it. Each such stretch becomes a schedule's window. */

const SIZES = ['MinSize', 'MaxSize', 'DesiredCapacity'] as const;
type Size = (typeof SIZES)[number];

/** A schedule on a date needs both ends. */
const [LONG_AGO, FAR_AHEAD] = [Date.UTC(2000, 0) / 1000, Date.UTC(3000, 0) / 1000];

/** AWS's own quota. */
const MOST_ACTIONS = 125;

interface Action {
  origin: Field;
  name: string;
  sizes: Partial<Record<Size, number>>;
  timezone: string;
  cron?: string;
  /** When it first runs. */
  time?: number;
}

const dateText = (time: number): string => new Date(time * 1000).toISOString().slice(0, 16).replace('T', ' ');

function readTime(field: Field): number {
  const time = parseTime(field.text()) ?? 0;
  if (time <= LONG_AGO || time >= FAR_AHEAD) field.refuse('must be a time such as 2026-12-24T18:00:00Z');
  return Math.floor(time / 60) * 60;
}

function readAction(origin: Field): Action {
  origin.pass('ScheduledActionARN');
  const sizes = Object.fromEntries(
    SIZES.flatMap((key) => (origin.at(key).exists ? [[key, replicas(origin.at(key))]] : [])),
  );
  const action = { origin, name: origin.at('ScheduledActionName').text(), sizes };
  const start = origin.first('StartTime', 'Time');
  if (origin.at('StartTime').exists) origin.pass('Time');
  const time = start && readTime(start);
  if (!origin.at('Recurrence').exists)
    return { ...action, timezone: 'UTC', time: time ?? origin.refuse('needs a StartTime or a Recurrence') };
  origin.first('EndTime', 'StartTime', 'Time')?.skip('a recurring schedule has no first or last day');
  return { ...action, timezone: readZone(origin.at('TimeZone')), cron: readCron(origin.at('Recurrence')), time };
}

/** Those that set this size. Where only one does, nothing undoes it, so only its first time matters. */
function settersOf(actions: Action[], size: Size): Action[] {
  const setters = actions.filter(({ sizes }) => sizes[size] !== undefined);
  return setters.length > 1
    ? setters
    : setters.map((action) => ({ ...action, cron: undefined, timezone: 'UTC', time: action.time ?? LONG_AGO }));
}

/** The windows in which what `action` sets holds, given the `others` that set the same size. */
function windowsOf(action: Action, others: Action[]): Part[] {
  const { origin, cron, time = 0, timezone } = action;
  const recurring = others.filter((other) => other.cron !== undefined);
  if (cron === undefined) {
    const ends = others.flatMap((other) =>
      other.cron ? nextAfter(other.cron, time, other.timezone) : (other.time ?? []),
    );
    const end = Math.min(FAR_AHEAD, ...ends.filter((each) => each > time));
    if (recurring.length > 0) origin.note('where its window overlaps a recurring one, the larger count wins');
    return [{ start: dateText(time), end: dateText(end) }];
  }
  if (recurring.some((other) => other.timezone !== timezone))
    origin.note(`the actions that end its window are taken to be in ${timezone} too`);
  const ends = recurring.flatMap((other) => (other.cron === cron ? [] : (other.cron as string)));
  if (ends.length === 0) origin.note('no recurring action undoes it, so it always holds');
  return windowsBetween(origin, cron, ends.length > 0 ? ends : [cron]);
}

/** Call it once the draft has its other policies. It widens the bounds to the furthest that any action sets. */
export function addScheduledActions(draft: Draft, fields: Field[]): void {
  if (fields.length === 0) return;
  fields[MOST_ACTIONS]?.refuse(`a group has at most ${MOST_ACTIONS} scheduled actions`);
  const actions = fields.map(readAction);
  const { bounds } = draft;
  const before = { ...bounds };
  const hasPolicies = Object.keys(draft.policies).length > 0;
  const all = actions.flatMap(({ sizes }) => Object.values(sizes));
  bounds.min = Math.min(bounds.min, ...all);
  bounds.max = Math.max(bounds.max, ...all);
  if (bounds.min !== before.min || bounds.max !== before.max)
    draft.origin.note(
      `set the group's own sizes to ${bounds.min} and ${bounds.max}, or AWS refuses what a schedule allows`,
    );

  // The sizes that one action sets for the same stretch share a policy.
  const schedules = new Map<string, [name: string, policy: Part]>();
  const hold = (name: string, timezone: string, window: Part, counts: Part): void => {
    const key = JSON.stringify([name, window]);
    schedules.set(key, [name, { type: 'schedule', timezone, ...window, ...schedules.get(key)?.[1], ...counts }]);
  };
  for (const size of SIZES) {
    if (size === 'DesiredCapacity' && hasPolicies) continue;
    const setters = settersOf(actions, size);
    const key = size === 'MaxSize' ? 'max' : 'min';
    for (const action of setters.filter(({ sizes }) => sizes[size] !== bounds[key])) {
      const others = setters.filter((other) => other !== action);
      for (const window of windowsOf(action, others))
        hold(action.name, action.timezone, window, { [key]: action.sizes[size] });
    }
    // The group's present size holds until the first action that sets it.
    const present = size === 'DesiredCapacity' ? before.initial : before[key];
    const first = Math.min(FAR_AHEAD, ...setters.map(({ cron, time = 0 }) => (cron ? LONG_AGO : time)));
    if (present !== undefined && present !== bounds[key] && first > LONG_AGO)
      hold('at_first', 'UTC', { start: dateText(LONG_AGO), end: dateText(first) }, { [key]: present });
  }
  // Beside other policies, a desired capacity only gives them a count to start from.
  for (const { name, timezone, cron, time = 0, sizes } of hasPolicies ? actions : []) {
    const count = sizes.DesiredCapacity;
    if (count !== undefined)
      hold(`${name}_desired`, timezone, { start: cron ?? dateText(time), duration: '5m' }, { min: count, max: count });
  }
  for (const [name, policy] of schedules.values()) {
    if (Number(policy.min) > Number(policy.max)) policy.max = policy.min;
    draft.addPolicy(name, policy);
  }
}
