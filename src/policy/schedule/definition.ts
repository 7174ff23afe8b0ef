import * as z from 'zod';
import {
  comingPeriods,
  cronFault,
  formatWallTime,
  isSkipped,
  looksLikeDate,
  periodsAround,
  wallTimeOf,
} from '../../model/calendar.js';
import { oneKeyOf, someKeyOf } from '../../model/notes.js';
import { timezone } from '../../model/policy-parts.js';
import { instanceCount, mapping, positiveDuration } from '../../model/schema-parts.js';
import { formatDuration } from '../../util/duration.js';
import { formatTime, quote } from '../../util/text.js';
import type { BoundsDefinition, CheckedNode } from '../definition.js';

const WINDOWS_SHOWN = 3;

function dateFault(text: string): string | undefined {
  return wallTimeOf(text, 'start') === undefined
    ? 'is not a date such as 2026-12-24 or 2026-12-24 18:00, by the clocks of "timezone"'
    : undefined;
}

function checkedText(faultOf: (text: string) => string | undefined): z.ZodString {
  return z.string().superRefine((text, context) => {
    const fault = faultOf(text);
    if (fault) context.addIssue(`${quote(text)} ${fault}`);
  });
}

function checkLength(window: { start: string; duration?: number; end?: string }, context: z.RefinementCtx): void {
  const { start, duration: length, end } = window;
  const fail = (key: string, message: string): void => context.addIssue({ code: 'custom', path: [key], message });
  if (end === undefined) {
    if (length === undefined) fail('duration', looksLikeDate(start) ? 'is required, or else "end"' : 'is required');
  } else if (!looksLikeDate(start)) fail('end', 'goes only with a date in "start"; cron fields take a "duration"');
  else if (length !== undefined) fail('end', 'give either "end" or "duration"');
  else if ((wallTimeOf(end, 'end') ?? Number.NaN) <= (wallTimeOf(start, 'start') ?? Number.NaN))
    fail('end', 'must be after "start"');
}

const schema = mapping({
  type: z.literal('schedule'),
  timezone,
  start: checkedText((text) => (looksLikeDate(text) ? dateFault(text) : cronFault(text))),
  duration: positiveDuration.optional(),
  end: checkedText(dateFault).optional(),
  min: instanceCount.optional(),
  max: instanceCount.optional(),
})
  .superRefine(checkLength)
  .refine(({ min, max }) => min !== undefined || max !== undefined, 'needs "min", "max" or both')
  .refine(({ min = 0, max = min }) => min <= max, { path: ['min'], error: 'must not be more than max' });

/** A window that opens once is easily given a wrong year, or a time that never comes. */
function checkDates(policy: z.output<typeof schema>, { now, warn }: CheckedNode): void {
  if (!looksLikeDate(policy.start)) return;
  for (const edge of ['start', 'end'] as const) {
    const text = policy[edge] ?? '';
    const wall = wallTimeOf(text, edge);
    if (wall !== undefined && isSkipped(wall, policy.timezone))
      warn([edge], `the clocks of ${policy.timezone} jump over ${quote(text)}, so the moment of the jump is taken`);
  }
  const { last, next } = periodsAround(policy, now);
  if (last.end <= now && !Number.isFinite(next.start)) warn(['start'], 'this window is over, and will not open again');
}

export const scheduleDefinition: BoundsDefinition<typeof schema> = {
  type: 'schedule',
  decides: 'bounds',
  schema,
  notes: {
    schedule: {
      rule: { allOf: [someKeyOf('min', 'max'), oneKeyOf('duration', 'end')] },
      keys: {
        type: 'schedule changes the bounds at set times.',
        timezone: { description: 'An IANA time zone.', examples: ['UTC', 'Europe/Berlin', 'America/New_York'] },
        start: {
          description: 'When a window opens, as a cron expression or a date.',
          examples: ['0 8 * * 1-5', '2026-12-24 18:00'],
        },
        end: {
          description: 'When a window that opens on a date closes. A date alone includes that day.',
          examples: ['2026-12-27 06:00'],
        },
        duration: 'How long a window stays open.',
        min: 'The lowest count while it is open.',
        max: 'The highest count while it is open.',
      },
    },
  },
  starter: {
    text: `office_hours:
  type: schedule # changes the bounds at set times; other policies scale within them
  timezone: UTC
  start: "0 8 * * 1-5" # 08:00, Monday to Friday
  duration: 10h
  min: 4`,
  },
  template: { name: 'office_hours', lines: ['timezone: $TIMEZONE', 'start: "0 8 * * 1-5"', 'duration: 10h', 'min: 2'] },
  moves: ({ min, max }, direction) => (direction === 'out' ? Boolean(min) : max !== undefined),
  check(policy, checked) {
    const { name, node, neverLowered, refuse, warn } = checked;
    checkDates(policy, checked);
    const { min, max } = node.instances;
    for (const key of ['min', 'max'] as const) {
      const count = policy[key];
      if (count !== undefined && (count < min || count > max))
        refuse([key], `${count} is outside the ${min} to ${max} instances of node "${name}"`);
    }
    if ((policy.min ?? 0) > min && neverLowered())
      warn(
        ['min'],
        `nothing will ever lower the count of node "${name}" after this window; give a policy a "low", or add a schedule with a "max"`,
      );
  },
  periodsAround,
  describe({ min, max, timezone }, { until, nextStart }, now) {
    const bounds = [min !== undefined && `at least ${min}`, max !== undefined && `at most ${max}`]
      .filter(Boolean)
      .join(' and ');
    if (until !== undefined) return `${bounds} until ${formatWallTime(until, timezone)}`;
    if (!Number.isFinite(nextStart)) return 'its window is over, and will not open again';
    return `${bounds} from ${formatWallTime(nextStart, timezone)}, in ${formatDuration(nextStart - now)}`;
  },
  explain(policy, open, now) {
    const { timezone, min = null, max = null } = policy;
    const windows = comingPeriods(policy, now, WINDOWS_SHOWN).map(({ start, end }) => ({
      start: formatTime(start),
      end: formatTime(end),
    }));
    return { timezone, min, max, open, windows };
  },
};
