import { describeMissing, isMissing } from '../model/driver-spec.js';
import type { Explanation, PolicyExplanation } from '../model/explanation.js';
import type { ReasonText } from '../model/records.js';
import { SHADOW_REASON, shadowFigures } from '../model/shadow.js';
import type { Assessment } from '../policy/assessment.js';
import { describeReasons } from '../policy/describe.js';
import { isOpen } from '../policy/guard.js';
import { definitionOf, makerOf } from '../policy/list.js';
import { byPrecedence } from '../policy/precedence.js';
import { describeLimit } from '../policy/wording.js';
import { formatDuration } from '../util/duration.js';
import { formatTime, sentences } from '../util/text.js';
import { isDrifting } from '../workflow/adoption.js';
import { servingOf } from './chart-series.js';
import { conditionsOf } from './conditions.js';
import {
  accountOf,
  accountOfIdleNode,
  describeWithPauses,
  dryRunHeadline,
  headlineOf,
  inTransit,
  withCrashes,
} from './explain-headline.js';
import { instanceReasons, instanceWarnings } from './explain-instances.js';
import { describeCrashLoops, describeKills, explainCrashLoops } from './incidents.js';
import type { Judgement, WatchedNode } from './watched-node.js';

function explainPolicy(assessment: Assessment, dryRun: boolean, serving: number, now: number): PolicyExplanation {
  const { rule, observation, absences, value, tracking } = assessment;
  const { role } = rule;
  const statuses = new Map(absences.map(({ instance, status }) => [instance, status]));
  return {
    name: rule.name,
    type: role.kind,
    dry_run: dryRun,
    metric: rule.metric,
    statistic: rule.statisticName,
    window: rule.window,
    scope: observation.scope,
    value: value ?? null,
    high: null,
    low: null,
    target: null,
    forecast: null,
    load: makerOf(rule)?.load?.(assessment, serving) ?? null,
    ...makerOf(rule)?.explain(assessment, now),
    needed: tracking?.load === undefined ? null : tracking.needed,
    guard:
      role.kind === 'guard'
        ? {
            condition: describeLimit(role.side, role.limit),
            open: role.directions.some((direction) => isOpen(assessment, direction)),
          }
        : null,
    instances: observation.instances.map(({ instance, reading, measured }) => ({
      id: instance,
      status: statuses.get(instance) ?? (reading.kind === 'value' ? 'reporting' : 'blind'),
      value: reading.kind === 'value' ? (measured ?? reading.value) : null,
      cause: reading.kind === 'none' ? reading.cause : null,
    })),
  };
}

function warningsOf(node: WatchedNode, judgements: readonly Judgement[], now: number): string[] {
  const warnings = node.rules.flatMap((rule) => {
    const { name, metric, window } = rule;
    const interval = node.windows.reportingInterval(metric);
    const needsWindow = !makerOf(rule)?.forecasts && rule.statistic.time.kind !== 'latest';
    if (!needsWindow || interval === undefined || window >= 3 * Math.round(interval)) return [];
    return `${name}: its window of ${formatDuration(window)} is under three reporting intervals; ${metric} arrives every ${formatDuration(interval)}`;
  });
  for (const rule of node.rules)
    warnings.push(...node.windows.ignoredBy(rule, now).map((ignored) => `${rule.name}: ${ignored}`));
  for (const { rule, observation } of judgements.flatMap(({ verdict }) => verdict.state.assessments)) {
    const warning = observation.scope === 'node' && makerOf(rule)?.nodeMetricWarning?.(rule, node.record.spec);
    if (warning) warnings.push(`${rule.name}: ${warning}`);
  }
  const { driver } = node.record.spec;
  if (isMissing(driver)) warnings.push(describeMissing(driver.type));
  warnings.push(...instanceWarnings(node, now));
  if (isDrifting(node.record.state, now))
    warnings.push('something else keeps changing the count; let only one of them set it');
  return warnings;
}

/** @param others What the node's heal and event policies say, and the groups that scale its holder by it. */
export function explain(node: WatchedNode, others: ReasonText[], now: number): Explanation {
  const { deployment, node: name, spec, state } = node.record;
  const judgements = node.judge(now);
  const { verdict, rules } = judgements[0] as Judgement;
  const isHeld = verdict.reasons.some(({ code }) => code === 'scale_in_held');
  // What holds a scale-in back is then the whole story: that nothing else moves the node goes without saying.
  const needless = isHeld ? ['no_policies', 'off_pin'] : others.length > 0 ? ['no_policies'] : [];
  const own = { ...verdict, reasons: verdict.reasons.filter(({ code }) => !needless.includes(code)) };
  const further = [...others, ...instanceReasons(node, now), ...(state.shadow ? [SHADOW_REASON] : [])];
  const isLive = rules.dryRunGroup === undefined;
  const loops = explainCrashLoops(node.looping);
  const account = withCrashes((isLive ? accountOf : accountOfIdleNode)(own, state, further, now), loops);
  const instances = node.instances.counts();
  const cooldown = verdict.reasons.find((reason) => reason.code === 'cooldown');
  const to = isLive && !state.shadow ? verdict.to : state.count;
  const subject = state.shadow ? `${name} has ${state.count}, and its shadow` : name;
  const verb = state.shadow || to !== verdict.to ? 'would scale' : 'is scaling';
  const course =
    verdict.to === verdict.from ? `stays at ${verdict.to}` : `${verb} from ${verdict.from} to ${verdict.to}`;
  let doing = isLive ? `${subject} ${course}` : `${name} stays at ${state.count}`;
  if (node.record.heldBy !== undefined) doing = `${name} is being changed`;
  return {
    deployment_id: deployment,
    node_id: name,
    time: formatTime(now),
    count: state.count,
    instances,
    missing: verdict.reasons.find((reason) => reason.code === 'capacity_missing')?.missing ?? 0,
    listed: state.ready ? { ready: state.ready, unready: state.unready ?? [], draining: state.draining ?? [] } : null,
    min: spec.instances.min,
    max: spec.instances.max,
    to,
    headline: headlineOf(state.shadow ? doing : doing + inTransit(instances, verdict), account),
    details: account.details,
    summary: `${subject} ${course}: ${sentences([...describeWithPauses(byPrecedence(own), state, now), ...further])}.`,
    reasons: [...describeReasons(own.reasons, now), ...further],
    conditions: conditionsOf(node, judgements, now),
    cooldown_until: cooldown ? formatTime(cooldown.until) : null,
    policies: judgements.flatMap((judgement) =>
      judgement.verdict.state.assessments.map((assessment) =>
        explainPolicy(assessment, judgement.rules.dryRunGroup !== undefined, servingOf(instances), now),
      ),
    ),
    schedules: judgements.flatMap((judgement) =>
      judgement.verdict.state.schedules.map(({ schedule, until }) => ({
        name: schedule.name,
        dry_run: judgement.rules.dryRunGroup !== undefined,
        ...definitionOf(schedule).explain(schedule, until !== undefined, now),
      })),
    ),
    dry_runs: judgements.flatMap(({ rules: { dryRunGroup }, verdict: rehearsed }) =>
      dryRunGroup === undefined
        ? []
        : {
            group: dryRunGroup,
            to: rehearsed.to,
            headline: dryRunHeadline(dryRunGroup, rehearsed, now),
            reasons: describeReasons(rehearsed.reasons, now),
          },
    ),
    shadow: shadowFigures(state),
    crash_loops: loops,
    warnings: [
      ...describeCrashLoops(node.looping),
      ...describeKills(node.record, now),
      ...warningsOf(node, judgements, now),
    ],
  };
}
