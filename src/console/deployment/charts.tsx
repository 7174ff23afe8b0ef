import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import type { List } from '../../api/lists.js';
import type { DecisionResource, GroupResource, SeriesResource } from '../../api/resources.js';
import type { Explanation, PolicyExplanation } from '../../model/explanation.js';
import { formatDuration, parseDuration } from '../../util/duration.js';
import { usePoll, withQuery } from '../api.js';
import { Chart, ChartKey } from '../chart/chart.js';
import { type Line, levelLine, markOf, type Reading, type Span, withGaps } from '../chart/lines.js';
import { secondsOf } from '../format.js';
import { pushCommand } from '../pages/metrics.js';
import { changeQuery, linkTo } from '../place.js';
import { policyType } from '../policy-types.js';
import { Badge, Choice, Panel, Progress } from '../widgets.js';

const RANGES = ['5m', '15m', '1h', '6h', '24h', '7d'];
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
  for (const { name, type, value, high, low, target, forecast } of policies) {
    const own = {
      value,
      ...(high && { high: high.threshold }),
      ...(low && { low: low.threshold }),
      ...(target && { target: target.value }),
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
  { name, type, high, low, target, guard }: PolicyExplanation,
  read: (name: string) => Reading[],
  span: Span,
): Line[] {
  const part = (key: string): Reading[] => read(`policy.${name}.${key}`);
  const level = (label: string, stroke: Line['stroke'], shown: unknown): Line[] =>
    shown ? [{ label, stroke, readings: part(label), stepped: true }] : [];
  const headroom = new Map(part('headroom'));
  const covered = part('forecast').map(
    ([time, load]): Reading => [time, load === null ? null : load + (headroom.get(time) ?? 0)],
  );
  const outlook: Line[] = [
    { label: 'forecast', stroke: 'forecast', readings: part('forecast') },
    { label: 'with headroom', stroke: 'high', readings: covered },
  ];
  return [
    { label: 'value', stroke: 'value', readings: part('value'), filled: true },
    ...level('high', 'high', high),
    ...level('low', 'low', low),
    ...level('target', 'high', target),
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
): Span[] {
  const spans = changes.map(([from, by], index) => {
    const length = Math.max(0, ...groups.map(({ cooldown }) => cooldown[by > 0 ? 'after_out' : 'after_in']));
    return { from, to: Math.min(from + length, changes[index + 1]?.[0] ?? secondsOf(time)) };
  });
  const last = spans.at(-1);
  if (last && cooldown_until) last.to = secondsOf(cooldown_until);
  return spans;
}

/** @param groups The live ones that scale the node. */
export function Charts({
  explanation,
  groups,
  range: asked = '',
}: {
  explanation: Explanation;
  groups: GroupResource[];
  range?: string;
}): VNode {
  const { deployment_id, node_id, policies, count, min, max, shadow } = explanation;
  const range = RANGES.includes(asked) ? asked : '15m';
  const seconds = parseDuration(range) as number;
  const step = seconds > MOST_POINTS * RECORD_SECONDS ? seconds / MOST_POINTS : undefined;
  const span = { from: secondsOf(explanation.time) - seconds, to: secondsOf(explanation.time) };
  const every = Math.min(60, step ?? RECORD_SECONDS);

  const scope = { deployment_id, node_id };
  const metric = [...figuresOf(explanation).keys()].map((name) => `tidemark.${name}`);
  const history = usePoll<List<SeriesResource>>(
    withQuery('/metrics', { ...scope, metric, from: `-${seconds + 2 * (step ?? RECORD_SECONDS)}s`, step }),
    every,
  );
  const changes = usePoll<List<SeriesResource>>(
    withQuery('/metrics', { ...scope, metric: 'tidemark.change', from: `-${range}` }),
    every,
    count,
  );
  const since = `time,${Math.floor(span.from / 600) * 600},`;
  const actionQuery = {
    ...scope,
    action: ['scale_out', 'scale_in'],
    ...(shadow ? { by: 'shadow' } : { dry_run: 'false' }),
    _range: since,
    _sort: '-id',
    _include: 'time,from,to,reasons',
  };
  const actions = usePoll<List<DecisionResource>>(withQuery('/decisions', actionQuery), every, shadow?.count ?? count);

  const live = useLive(explanation).slice(step ? -1 : 0);
  const read = (name: string): Reading[] => {
    const recorded = history.data?.items.find((series) => series.metric === `tidemark.${name}`)?.points ?? [];
    const seen = live.flatMap(([time, figures]): Reading[] =>
      figures.has(name) ? [[time, figures.get(name) ?? null]] : [],
    );
    const readings = [...recorded.filter(([time]) => time < (seen[0]?.[0] ?? span.to)), ...seen];
    return withGaps(readings, 1.5 * (step ?? RECORD_SECONDS) + (step ? RECORD_SECONDS : 0));
  };
  const shared = {
    span,
    marks: (actions.data?.items ?? []).map(({ time, from, to, reasons }) => markOf(secondsOf(time), from, to, reasons)),
    // The real changes are another scaler's, and say nothing of a shadow's cooldowns.
    cooldowns: shadow ? [] : cooldownsOf(changes.data?.items[0]?.points ?? [], groups, explanation),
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
        <Choice label="Time range" options={RANGES} value={range} onChange={(next) => changeQuery({ range: next })} />
      }
    >
      {history.error && <Progress of={history} />}
      {policies.map((policy) => (
        <div key={policy.name}>
          <Chart title={policy.name} lines={linesOf(policy, read, span)} {...shared}>
            <small>
              {policy.statistic} of <code>{policy.metric}</code> over {formatDuration(policy.window)}
            </small>
            <Standing policy={policy} />
          </Chart>
          <Silence explanation={explanation} policy={policy} />
        </div>
      ))}
      <Chart title="Instances" lines={counts} counts {...shared} />
      <ChartKey cooldowns={!shadow} shadow={Boolean(shadow)} />
    </Panel>
  );
}
