import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { TrialResource } from '../../api/console-resources.js';
import { formatDuration } from '../../util/duration.js';
import { formatTime } from '../../util/text.js';
import { Chart, ChartKey } from '../chart/chart.js';
import { type Line, levelLine, markOf, type Reading } from '../chart/lines.js';
import { figure } from '../format.js';
import { Change, Moment, Pager, Table } from '../widgets.js';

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
  const rows = [...actions, ...heals].sort((a, b) => a.time - b.time);
  const offset = asked < rows.length ? asked : 0;
  const to = times.at(-1) as number;
  const span = { from: Math.min(times[0] as number, to - 10), to };
  const shared = {
    span,
    cooldowns: [],
    marks: actions.map((action) => markOf(action.time, action.from, action.to, action.reasons)),
  };
  const readings = (values: Figure[]): Reading[] => times.map((time, index) => [time, values[index] ?? null]);
  const recorded = (values: Figure[], stepped: boolean): Line[] =>
    values.some((value) => value !== null)
      ? [{ label: 'recorded', stroke: 'recorded', readings: readings(values), stepped }]
      : [];
  return (
    <>
      <Totals trial={trial} />
      {trial.policies.map(({ name, metric, statistic, window, high, low, target, values, recorded_values }) => (
        <Chart
          key={name}
          title={name}
          {...shared}
          lines={[
            { label: 'would be', stroke: 'value', readings: readings(values), filled: true },
            ...recorded(recorded_values, false),
            ...levelLine('high', 'high', high, span),
            ...levelLine('low', 'low', low, span),
            ...levelLine('target', 'high', target, span),
          ]}
        >
          <small>
            {statistic} of <code>{metric}</code> over {formatDuration(window)}
          </small>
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
        <Table kind="stacked decisions" columns={['Time', 'Would do', 'Why']}>
          {rows.slice(offset, offset + PAGE).map((row) => (
            <tr key={`${row.time} ${'instance' in row ? row.instance : ''}`}>
              <td class="quiet">
                <Moment time={formatTime(row.time)} />
              </td>
              <td class="tight">
                {'instance' in row ? `heal ${row.instance}` : <Change from={row.from} to={row.to} />}
              </td>
              <td>{row.reasons.map(({ message }) => message).join('. ')}</td>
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
