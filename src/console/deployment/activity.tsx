import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { List } from '../../api/lists.js';
import type { DecisionResource, ExecutionResource } from '../../api/resources.js';
import { formatDuration } from '../../util/duration.js';
import { usePoll, withQuery } from '../api.js';
import type { Span } from '../chart/span.js';
import { secondsOf } from '../format.js';
import { type Order, Table } from '../table.js';
import { Badge, Change, Empty, Moment, Pager, Panel, Progress, Reasons, type Tone } from '../widgets.js';
import { during, EventList } from './events.js';

const PAGE = 8;
const EVENTS_PAGE = 100;
const TONES: Record<string, Tone> = { terminated: 'good', failed: 'bad', cancelled: 'held' };

/** `version` differs whenever the deployment's state has moved on. */
interface ActivityProps {
  deployment: string;
  version: string;
}

export function Decisions({ deployment, node, span, version }: ActivityProps & { node: string; span?: Span }): VNode {
  const [offset, setOffset] = useState(0);
  const [holds, setHolds] = useState(false);
  const [order, setOrder] = useState<Order>({ column: 'Time', descending: true });
  const reorder = (next: Order): void => {
    setOrder(next);
    setOffset(0);
  };
  const query = {
    deployment_id: deployment,
    node_id: node,
    action: holds ? undefined : ['scale_out', 'scale_in'],
    _range: during('time', span),
    _sort: order.descending ? '-id' : 'id',
    _size: PAGE,
    _offset: offset,
  };
  const decisions = usePoll<List<DecisionResource>>(withQuery('/decisions', query), 5, version);
  const { data } = decisions;
  const toggle = (
    <label class="check">
      <input
        type="checkbox"
        checked={holds}
        onChange={() => {
          setHolds(!holds);
          setOffset(0);
        }}
      />
      Include holds
    </label>
  );
  return (
    <Panel title="Decisions" note={span && 'in the chosen range'} tools={toggle}>
      {!data && <Progress of={decisions} />}
      {data?.items.length === 0 && (
        <Empty title={span ? 'No action in this range' : 'No action yet'}>
          Each one appears here with its reasons. Include holds to see why none was taken.
        </Empty>
      )}
      {data && data.items.length > 0 && (
        <Table
          kind="stacked decisions"
          columns={['Time', 'Count', 'Why']}
          sorting={{ columns: ['Time'], order, onChange: reorder }}
        >
          {data.items.map(({ id, time, from, to, dry_run, by, reasons }) => (
            <tr key={id}>
              <td class="quiet">
                <Moment time={time} />
              </td>
              <td class="tight">{from === to ? `stay at ${from}` : <Change from={from} to={to} />}</td>
              <td>
                {dry_run && <Badge tone="plain">{by === 'shadow' ? 'Shadow' : 'Dry run'}</Badge>}{' '}
                <Reasons of={reasons} folded={from !== to} />
              </td>
            </tr>
          ))}
        </Table>
      )}
      {data && <Pager of="decisions" page={data.metadata.pagination} onMove={setOffset} />}
    </Panel>
  );
}

function Execution({ execution }: { execution: ExecutionResource }): VNode {
  const [open, setOpen] = useState(false);
  const {
    workflow_id,
    parameters,
    node_ids,
    status,
    status_display,
    is_draining,
    error,
    created_at,
    created_by,
    started_at,
    ended_at,
  } = execution;
  const { to } = parameters as { to?: unknown };
  return (
    <details class="execution" onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>
        <Moment time={created_at} />
        <span class="what">
          {workflow_id}
          {node_ids.length === 1 && ` ${node_ids[0]}`}
          {typeof to === 'number' && ` to ${to}`}{' '}
          <small>
            by {created_by}
            {started_at && ended_at && `, in ${formatDuration(secondsOf(ended_at) - secondsOf(started_at))}`}
            {execution.is_dry_run && ', dry run'}
          </small>
          {error && <span class="error">{error}</span>}
        </span>
        <Badge tone={TONES[status] ?? 'plain'}>
          {is_draining && status === 'started' ? 'draining' : status_display.replace('_', ' ')}
        </Badge>
      </summary>
      {open && (
        <div class="log">
          <small>
            Execution <code>{execution.id}</code>
          </small>
          <EventList
            query={{ execution_id: execution.id }}
            size={EVENTS_PAGE}
            every={ended_at ? 3600 : 2}
            version={status}
          />
        </div>
      )}
    </details>
  );
}

export function Executions({ deployment, version }: ActivityProps): VNode {
  const [offset, setOffset] = useState(0);
  const executions = usePoll<List<ExecutionResource>>(
    withQuery('/executions', { deployment_id: deployment, _sort: '-created_at', _size: PAGE, _offset: offset }),
    5,
    version,
  );
  const { data } = executions;
  return (
    <Panel title="Executions">
      {!data && <Progress of={executions} />}
      {data?.items.length === 0 && (
        <Empty title="No executions">Each install, scale and heal appears here, with its events.</Empty>
      )}
      {data?.items.map((execution) => (
        <Execution key={execution.id} execution={execution} />
      ))}
      {data && <Pager of="executions" page={data.metadata.pagination} onMove={setOffset} />}
    </Panel>
  );
}
