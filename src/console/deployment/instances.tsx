import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { InstanceResource } from '../../api/resources.js';
import type { Explanation, InstanceExplanation } from '../../model/explanation.js';
import { naturalOrder } from '../../util/natural-order.js';
import { ago, figure, secondsOf } from '../format.js';
import { linkWith, tidemarkCommand } from '../place.js';
import { type SortKeys, sortRows, Table, useSorting } from '../table.js';
import { Badge, Empty, Pager, Panel, type Tone } from '../widgets.js';
import { gravityOf, type InstanceRow, isPlace, type NodeStatus, needsAttention, rowsOf } from './instance-rows.js';

const PAGE = 10;
const TONES: Record<string, Tone> = {
  started: 'good',
  ready: 'good',
  reporting: 'good',
  draining: 'held',
  restarting: 'warn',
  'not ready': 'warn',
  'not reporting': 'warn',
  blind: 'warn',
  failed: 'bad',
  missing: 'bad',
  lost: 'bad',
};

function Reading({ of }: { of: InstanceExplanation | undefined }): VNode | null {
  if (!of) return null;
  return of.status === 'reporting' ? (
    <span>{figure(of.value)}</span>
  ) : (
    <Badge tone={TONES[of.status] ?? 'plain'}>{of.status}</Badge>
  );
}

function addressOf({ runtime_properties: { ip, port } }: InstanceResource): string {
  return `${typeof ip === 'string' ? ip : ''}${port ? `:${port}` : ''}`;
}

/** Those that are overdue are missing, and no longer said to be starting. */
function countsOf({ instances, missing }: Explanation): string {
  const { desired, ready, starting, draining } = instances;
  const passing = { starting: Math.max(0, (starting ?? 0) - missing), missing, draining };
  return [
    ready === null ? `${desired} desired` : `${ready} of ${desired} ready`,
    ...Object.entries(passing).flatMap(([phase, number]) => (number ? `${number} ${phase}` : [])),
  ].join(', ');
}

interface RowProps {
  row: InstanceRow;
  /** The headings of its readings. */
  labels: string[];
  isProtected: boolean;
  restarts: boolean;
}

function Row({ row, labels, isProtected, restarts }: RowProps): VNode {
  const { name, record, state, readings } = row;
  return (
    <tr>
      <th scope="row">
        {isPlace(row) ? name : <a href={linkWith({ instance: name })}>{name}</a>}
        {record && <small>{addressOf(record)}</small>}
      </th>
      <td>
        <Badge tone={TONES[state] ?? 'plain'}>{state}</Badge>{' '}
        {record?.draining && <small>began {ago(record.draining.since)}</small>}
        {isProtected && <Badge tone="held">protected</Badge>}
      </td>
      {readings.map((reading, index) => (
        <td key={index} data-label={labels[index]}>
          <Reading of={reading} />
        </td>
      ))}
      {restarts && (
        <td title={record?.restarts?.cause} data-label="restarts">
          {record?.restarts && <Badge tone="warn">{record.restarts.count}</Badge>}
        </td>
      )}
      {record && (
        <td class="quiet" data-label="started">
          {record.started_at && ago(record.started_at)}
        </td>
      )}
    </tr>
  );
}

export function Instances({ node }: { node: NodeStatus }): VNode {
  const { explanation, protections, installed, deployment_id } = node;
  const [asked, setOffset] = useState(0);
  const [narrowed, setNarrowed] = useState(false);
  const policies = (explanation?.policies ?? []).filter(({ scope, type }) => scope === 'instance' && type !== 'guard');
  const all = rowsOf(node, policies).sort((a, b) => naturalOrder(a.name, b.name));
  const troubled = all.filter(needsAttention);
  const restarts = all.some(({ record }) => record?.restarts);

  const keys: SortKeys<InstanceRow> = { Name: ({ name }) => name, State: gravityOf };
  const shortNames = policies.map(({ name }) => name.slice(name.indexOf('.') + 1));
  for (const [index, short] of shortNames.entries()) {
    const isPlain = /^[a-z]/.test(short) && shortNames.filter((other) => other === short).length === 1;
    keys[isPlain ? short : (policies[index]?.name as string)] = ({ readings }) => readings[index]?.value;
  }
  if (restarts) keys.Restarts = ({ record }) => record?.restarts?.count ?? 0;
  if (node.instances.length > 0)
    keys.Started = ({ record }) => (record?.started_at ? secondsOf(record.started_at) : null);
  const sorting = useSorting(Object.keys(keys), { column: 'Name', descending: false });
  const rows = sortRows(narrowed && troubled.length > 0 ? troubled : all, keys, sorting.order);
  const offset = asked < rows.length ? asked : 0;

  const filter = troubled.length > 0 && troubled.length < all.length && (
    <label class="check">
      <input type="checkbox" checked={narrowed} onChange={() => setNarrowed(!narrowed)} />
      Only those that need attention ({troubled.length})
    </label>
  );
  return (
    <Panel title="Instances" note={explanation && countsOf(explanation)} tools={filter}>
      {rows.length > 0 ? (
        <div class="scrolling">
          <Table
            kind="stacked"
            columns={Object.keys(keys)}
            sorting={{
              ...sorting,
              onChange(order) {
                sorting.onChange(order);
                setOffset(0);
              },
            }}
          >
            {rows.slice(offset, offset + PAGE).map((row) => (
              <Row
                key={row.name}
                row={row}
                labels={policies.map(({ metric }) => metric)}
                restarts={restarts}
                isProtected={protections.some(({ instance_id }) => instance_id === row.name)}
              />
            ))}
          </Table>
        </div>
      ) : installed ? (
        <Empty title="No instances to list">
          Each appears here once it is made, or once it reports under a driver that only sets a count.
        </Empty>
      ) : (
        <Empty title="Not installed" command={`${tidemarkCommand()} executions start ${deployment_id} install`}>
          If an install has failed, its execution says why. To install it:
        </Empty>
      )}
      <Pager of="instances" page={{ total: rows.length, size: PAGE, offset }} onMove={setOffset} />
    </Panel>
  );
}
