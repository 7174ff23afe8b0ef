import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import type { List } from '../../api/lists.js';
import type { DecisionResource, GroupResource, SeriesResource } from '../../api/resources.js';
import type { Explanation, PolicyExplanation } from '../../model/explanation.js';
import { formatDuration } from '../../util/duration.js';
import { usePoll, withQuery } from '../api.js';
import { Chart, ChartKey } from '../chart/chart.js';
import { type Line, levelLine, type Reading, withGaps } from '../chart/lines.js';
import { fitted, fixedSpanIn, liveRangeIn, queryOf, RANGES, type Span } from '../chart/span.js';
import { titleOf } from '../chart/titles.js';
import { ZoomTools } from '../chart/zoom-tools.js';
import { secondsOf } from '../format.js';
import { pushCommand } from '../pages/metrics.js';
import { linkTo, linkWith, type Place } from '../place.js';
import { policyType } from '../policy-types.js';
import { Badge, Choice, Panel, Progress } from '../widgets.js';

/** The engine writes its figures to history this often. */
const RECORD_SECONDS = 10;
const MOST_POINTS = 720;
/** About five minutes of explanations. */
const MOST_LIVE = 150;

/** The names in history, after `tidemark.`, with each one's value now. */
function figuresOf({ count, policies, shadow }: Explanation): Map<string, number | null> {
  const figures = new Map<string, number | null>([
    ['instances', count],
    ['shadow_instances', shadow?.count ?? null],
  ]);
  for (const { name, type, value, high, low, load, forecast } of policies) {
    const own = {
      ...(load ? { load: load.value, capacity: load.capacity } : { value }),
      ...(high && { high: high.threshold }),
      ...(low && { low: low.threshold }),
      ...(policyType(type)?.forecasts && { forecast: forecast?.load ?? null, headroom: forecast?.headroom ?? null }),
    };
    for (const [part, level] of Object.entries(own)) figures.set(`policy.${name}.${part}`, level);
  }
  return figures;
}

/** History lags by up to 10 s and is coarser, so what this page has seen itself takes over from it. */
function useLive(explanation: Explanation): [time: number, figures: Map<string, number | null>][] {
  const seen = useRef(new Map<number, Map<string, number | null>>());
  seen.current.set(secondsOf(explanation.time), figuresOf(explanation));
  const live = [...seen.current].sort(([a], [b]) => a - b).slice(-MOST_LIVE);
  seen.current = new Map(live);
  // A hidden tab sees nothing, and history fills that in.
  return live.slice(
    Math.max(
      0,
      live.findLastIndex(([time], index) => time - (live[index - 1]?.[0] ?? time) > RECORD_SECONDS),
    ),
  );
}

function linesOf(
  { name, type, high, low, load, guard }: PolicyExplanation,
  read: (name: string) => Reading[],
  span: Span,
): Line[] {
  const part = (key: string): Reading[] => read(`policy.${name}.${key}`);
  const level = (label: string, stroke: Line['stroke'], shown: unknown): Line[] =>
    shown ? [{ label, stroke, readings: part(label), stepped: true }] : [];
  const headroom = new Map(part('headroom'));
  const covered = part('forecast').map(
    ([time, ahead]): Reading => [time, ahead === null ? null : ahead + (headroom.get(time) ?? 0)],
  );
  const outlook: Line[] = [
    { label: 'forecast', stroke: 'forecast', readings: part('forecast') },
    { label: 'with headroom', stroke: 'high', readings: covered },
  ];
  const measured = load ? 'load' : 'value';
  return [
    { label: measured, stroke: 'value', readings: part(measured), filled: true },
    ...level('capacity', 'capacity', load),
    ...level('high', 'high', high),
    ...level('low', 'low', low),
    ...levelLine('limit', 'high', guard && Number(guard.condition.split(' ').at(-1)), span),
    ...(policyType(type)?.forecasts ? outlook : []),
  ];
}

function Standing({ policy: { high, low, guard, needed, dry_run } }: { policy: PolicyExplanation }): VNode {
  return (
    <>
      {dry_run && <Badge tone="plain">Dry run</Badge>}
      {[high, low].map(
        (side) =>
          side &&
          side.breaching_for !== null && (
            <Badge key={side.condition} tone={side === high ? 'warn' : 'plain'}>
              {side.condition} for {formatDuration(side.breaching_for)}
              {side.status === 'breaching' && ` of ${formatDuration(side.stability)}`}
            </Badge>
          ),
      )}
      {guard && (
        <Badge tone={guard.open ? 'good' : 'held'}>
          {guard.open ? 'Open' : 'Closed'}: needs {guard.condition}
        </Badge>
      )}
      {needed !== null && <Badge tone="plain">Needs {needed}</Badge>}
    </>
  );
}

function Silence({
  explanation: { deployment_id, node_id },
  policy,
}: {
  explanation: Explanation;
  policy: PolicyExplanation;
}): VNode | null {
  const [first] = policy.instances;
  if (!first || !policy.instances.every(({ cause }) => cause === 'no_samples')) return null;
  const instance = policy.scope === 'instance' && !first.id.includes(' ') ? `${first.id}.` : '';
  return (
    <details class="silence">
      <summary>
        No sample of <code>{policy.metric}</code> has come. How to send one
      </summary>
      <pre>{pushCommand(deployment_id, `${node_id}.${instance}${policy.metric}`)}</pre>
      <p>
        If an agent sends it already,{' '}
        <a href={linkTo(['metrics'], { search: deployment_id })}>see what matches nothing</a>.
      </p>
    </details>
  );
}

/** Only the present cooldown's end is known. Earlier ones are drawn at the length that the groups now give. */
function cooldownsOf(
  changes: SeriesResource['points'],
  groups: GroupResource[],
  { cooldown_until, time }: Explanation,
  reachesNow: boolean,
): Span[] {
  const spans = changes.map(([from, by], index) => {
    const length = Math.max(0, ...groups.map(({ cooldown }) => cooldown[by > 0 ? 'after_out' : 'after_in']));
    return { from, to: Math.min(from + length, changes[index + 1]?.[0] ?? secondsOf(time)) };
  });
  const last = spans.at(-1);
  if (last && cooldown_until && reachesNow) last.to = secondsOf(cooldown_until);
  return spans;
}

/** @param groups The live ones that scale the node. */
export function Charts({
  explanation,
  groups,
  query,
}: {
  explanation: Explanation;
  groups: GroupResource[];
  query: Place['query'];
}): VNode {
  const { deployment_id, node_id, policies, count, min, max, shadow } = explanation;
  const now = secondsOf(explanation.time);
  const fixed = fixedSpanIn(query);
  const { range, seconds: recent } = liveRangeIn(query);
  const span = fixed ?? { from: now - recent, to: now };
  const seconds = span.to - span.from;
  const step = seconds > MOST_POINTS * RECORD_SECONDS ? Math.ceil(seconds / MOST_POINTS) : undefined;
  const reachesNow = span.to >= now;
  const every = reachesNow ? Math.min(60, step ?? RECORD_SECONDS) : 60;
  // Each zoom is a step for the Back button.
  const onZoom = (next: Span | undefined): void =>
    location.assign(linkWith(queryOf(next && fitted(next, { from: 0, to: now }))));

  const scope = { deployment_id, node_id };
  const metric = [...figuresOf(explanation).keys()].map((name) => `tidemark.${name}`);
  // A little more than is shown, so that the lines reach the edges.
  const margin = 2 * (step ?? RECORD_SECONDS);
  const times = fixed ? { from: fixed.from - margin, to: fixed.to + margin } : { from: `-${seconds + margin}s` };
  const history = usePoll<List<SeriesResource>>(withQuery('/metrics', { ...scope, metric, ...times, step }), every);
  const changes = usePoll<List<SeriesResource>>(
    withQuery('/metrics', { ...scope, metric: 'tidemark.change', ...times }),
    every,
    count,
  );
  const since = `time,${Math.floor(span.from / 600) * 600},${fixed?.to ?? ''}`;
  const actionQuery = {
    ...scope,
    action: ['scale_out', 'scale_in'],
    ...(shadow ? { by: 'shadow' } : { dry_run: 'false' }),
    _range: since,
    _sort: '-id',
    _include: 'time,from,to,reasons',
  };
  const actions = usePoll<List<DecisionResource>>(withQuery('/decisions', actionQuery), every, shadow?.count ?? count);

  const live = useLive(explanation)
    .slice(step ? -1 : 0)
    .filter(([time]) => time <= span.to + margin);
  const read = (name: string): Reading[] => {
    const recorded = history.data?.items.find((series) => series.metric === `tidemark.${name}`)?.points ?? [];
    const seen = live.flatMap(([time, figures]): Reading[] =>
      figures.has(name) ? [[time, figures.get(name) ?? null]] : [],
    );
    const readings = [...recorded.filter(([time]) => time < (seen[0]?.[0] ?? now)), ...seen];
    return withGaps(readings, 1.5 * (step ?? RECORD_SECONDS) + (step ? RECORD_SECONDS : 0));
  };
  const shared = {
    span,
    onZoom,
    marks: (actions.data?.items ?? []).map((action) => ({ ...action, time: secondsOf(action.time) })).reverse(),
    // The real changes are another scaler's, and say nothing of a shadow's cooldowns.
    cooldowns: shadow ? [] : cooldownsOf(changes.data?.items[0]?.points ?? [], groups, explanation, reachesNow),
  };
  const shadowed: Line = { label: 'shadow', stroke: 'shadow', readings: read('shadow_instances'), stepped: true };
  const counts: Line[] = [
    { label: shadow ? 'real' : 'count', stroke: 'count', readings: read('instances'), stepped: true, filled: true },
    ...(shadowed.readings.some(([, value]) => value !== null) ? [shadowed] : []),
    // A far-off maximum would flatten the line.
    ...levelLine('max', 'bound', max > min && max <= 4 * Math.max(count, 3) ? max : null, span),
  ];

  return (
    <Panel
      title="Policies and instances"
      tools={
        <Choice
          label="Time range"
          options={RANGES}
          value={fixed ? '' : range}
          onChange={(next) => location.assign(linkWith({ ...queryOf(undefined), range: next }))}
        />
      }
    >
      <ZoomTools span={fixed ?? undefined} onZoom={onZoom} />
      {fixed === null && (
        <p class="notice warn" role="alert">
          The address must have a "from" before its "to", at most a year apart, each such as 2030-01-31T09:00:00Z. This
          is the last {range}.
        </p>
      )}
      {history.error && <Progress of={history} />}
      {policies.map((policy) => (
        <div key={policy.name}>
          <Chart title={policy.name} lines={linesOf(policy, read, span)} {...shared}>
            <small>{policy.load?.title ?? titleOf(policy)}</small>
            {reachesNow && <Standing policy={policy} />}
          </Chart>
          <Silence explanation={explanation} policy={policy} />
        </div>
      ))}
      <Chart title="Instances" lines={counts} counts {...shared} />
      <ChartKey cooldowns={!shadow} shadow={Boolean(shadow)} />
    </Panel>
  );
}
