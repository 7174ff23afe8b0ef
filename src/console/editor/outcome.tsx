import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { TrialResource } from '../../api/console-resources.js';
import { formatTime } from '../../util/text.js';
import { Chart, ChartKey } from '../chart/chart.js';
import { type Line, levelLine, type Reading } from '../chart/lines.js';
import { fitted, type Span } from '../chart/span.js';
import { titleOf } from '../chart/titles.js';
import { ZoomTools } from '../chart/zoom-tools.js';
import { figure } from '../format.js';
import { sortRows, Table, useSorting } from '../table.js';
import { Change, Moment, Pager, Reasons } from '../widgets.js';

const PAGE = 8;

type Figure = number | null;

function Comparison({ label, tried, recorded }: { label: string; tried: Figure; recorded: Figure }): VNode {
  return (
    <div>
      <dt>{label}</dt>
      <dd>
        <strong>{figure(tried)}</strong> <small>recorded: {figure(recorded)}</small>
      </dd>
    </div>
  );
}

/** Both counts are averaged over the same moments: those with a record, where there are any. */
function Totals({ trial }: { trial: TrialResource }): VNode {
  const { count, recorded_count, action_count, recorded_action_count } = trial;
  const real = recorded_count.filter((each) => each !== null);
  const tried = real.length > 0 ? count.filter((_, index) => recorded_count[index] !== null) : count;
  const mean = (all: number[]): Figure =>
    all.length > 0 ? Math.round((10 * all.reduce((a, b) => a + b)) / all.length) / 10 : null;
  return (
    <dl class="totals">
      <Comparison label="Actions" tried={action_count} recorded={recorded_action_count} />
      <Comparison label="Mean instances" tried={mean(tried)} recorded={mean(real)} />
      <Comparison
        label="Most instances"
        tried={Math.max(...count)}
        recorded={real.length > 0 ? Math.max(...real) : null}
      />
    </dl>
  );
}

/** What the edited group would have done, over what happened. */
export function Outcome({ trial }: { trial: TrialResource }): VNode {
  const [asked, setOffset] = useState(0);
  const { times, actions, heals } = trial;
  const [zoom, setZoom] = useState<Span | undefined>(undefined);
  const sorting = useSorting(['Time'], { column: 'Time', descending: false });
  const rows = sortRows([...actions, ...heals], { Time: ({ time }) => time }, sorting.order);
  const offset = asked < rows.length ? asked : 0;
  const to = times.at(-1) as number;
  const whole = { from: Math.min(times[0] as number, to - 10), to };
  const span = zoom ? fitted(zoom, whole) : whole;
  const shared = {
    span,
    cooldowns: [],
    marks: actions,
    onZoom: setZoom,
  };
  const readings = (values: Figure[]): Reading[] => times.map((time, index) => [time, values[index] ?? null]);
  const recorded = (values: Figure[], stepped: boolean): Line[] =>
    values.some((value) => value !== null)
      ? [{ label: 'recorded', stroke: 'recorded', readings: readings(values), stepped }]
      : [];
  const linesOf = ({ load, high, low, values, recorded_values }: TrialResource['policies'][number]): Line[] =>
    load
      ? [
          { label: 'load', stroke: 'value', readings: readings(load.values), filled: true },
          { label: 'capacity', stroke: 'capacity', readings: readings(load.capacities), stepped: true },
        ]
      : [
          { label: 'would be', stroke: 'value', readings: readings(values), filled: true },
          ...recorded(recorded_values, false),
          ...levelLine('high', 'high', high, span),
          ...levelLine('low', 'low', low, span),
        ];
  return (
    <>
      <Totals trial={trial} />
      <ZoomTools span={zoom && span} onZoom={setZoom} />
      {trial.policies.map((policy) => (
        <Chart key={policy.name} title={policy.name} {...shared} lines={linesOf(policy)}>
          <small>{policy.load?.title ?? titleOf(policy)}</small>
        </Chart>
      ))}
      <Chart
        title={`Instances of ${trial.node_id}`}
        counts
        {...shared}
        lines={[
          { label: 'would be', stroke: 'count', readings: readings(trial.count), stepped: true, filled: true },
          ...recorded(trial.recorded_count, true),
        ]}
      />
      <ChartKey />
      <div class="assumed">
        <h3>What was assumed</h3>
        <ul>
          {trial.assumptions.map((text) => (
            <li key={text}>{text}</li>
          ))}
        </ul>
      </div>
      {rows.length > 0 && (
        <Table kind="stacked decisions" columns={['Time', 'Would do', 'Why']} sorting={sorting}>
          {rows.slice(offset, offset + PAGE).map((row) => (
            <tr key={`${row.time} ${'instance' in row ? row.instance : ''}`}>
              <td class="quiet">
                <Moment time={formatTime(row.time)} />
              </td>
              <td class="tight">
                {'instance' in row ? `heal ${row.instance}` : <Change from={row.from} to={row.to} />}
              </td>
              <td>
                <Reasons of={row.reasons} folded />
              </td>
            </tr>
          ))}
        </Table>
      )}
      {trial.action_count > actions.length && (
        <p class="hint">Only the first {actions.length} actions are listed and marked.</p>
      )}
      <Pager of="actions" page={{ total: rows.length, size: PAGE, offset }} onMove={setOffset} />
    </>
  );
}
