import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { DeploymentStatusResource, InstanceResource } from '../../api/resources.js';
import type { InstanceCounts, InstanceExplanation } from '../../model/explanation.js';
import { ago, figure } from '../format.js';
import { tidemarkCommand } from '../place.js';
import { Badge, Empty, Pager, Panel, Table, type Tone } from '../widgets.js';

export type NodeStatus = DeploymentStatusResource['nodes'][number];

const PAGE = 10;
const TONES: Record<string, Tone> = { started: 'good', failed: 'bad', restarting: 'warn', blind: 'warn', lost: 'bad' };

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

function countsOf(counts: InstanceCounts): string {
  return Object.entries(counts)
    .flatMap(([phase, number]) => (number === null ? [] : `${number} ${phase}`))
    .join(', ');
}

/** Under a driver that only sets a count, the instances are those that report. */
export function Instances({ node }: { node: NodeStatus }): VNode {
  const { instances, explanation, protections, installed, deployment_id } = node;
  const [asked, setOffset] = useState(0);
  const policies = (explanation?.policies ?? []).filter(({ scope, type }) => scope === 'instance' && type !== 'guard');
  const readings = policies.map((policy) => new Map(policy.instances.map((each) => [each.id, each])));
  const records = new Map(instances.map((each) => [each.id, each]));
  const names = [...new Set([...records.keys(), ...readings.flatMap((each) => [...each.keys()])])];
  const offset = asked < names.length ? asked : 0;
  return (
    <Panel title="Instances" tools={explanation && <small>{countsOf(explanation.instances)}</small>}>
      {names.length > 0 ? (
        <div class="scrolling">
          <Table
            columns={['Name', 'State', ...policies.map(({ name }) => name.slice(name.indexOf('.') + 1)), 'Started']}
          >
            {names.slice(offset, offset + PAGE).map((name) => {
              const record = records.get(name);
              const state = record?.draining ? 'draining' : (record?.state ?? '');
              return (
                <tr key={name}>
                  <th scope="row">
                    {name}
                    {record && <small>{addressOf(record)}</small>}
                  </th>
                  <td>
                    {record ? <Badge tone={TONES[state] ?? 'plain'}>{state}</Badge> : <small>not managed</small>}{' '}
                    {protections.some(({ instance_id }) => instance_id === name) && (
                      <Badge tone="held">protected</Badge>
                    )}
                  </td>
                  {readings.map((each, index) => (
                    <td key={index}>
                      <Reading of={each.get(name)} />
                    </td>
                  ))}
                  <td class="quiet">{record?.started_at && ago(record.started_at)}</td>
                </tr>
              );
            })}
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
      <Pager of="instances" page={{ total: names.length, size: PAGE, offset }} onMove={setOffset} />
    </Panel>
  );
}
