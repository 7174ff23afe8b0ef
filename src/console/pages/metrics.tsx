import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { ArrivingItem, ArrivingResource } from '../../api/console-resources.js';
import type { StatusResource } from '../../api/resources.js';
import { formatDuration } from '../../util/duration.js';
import { plural } from '../../util/text.js';
import { usePoll, withQuery } from '../api.js';
import { ago, figure, sentence, whole } from '../format.js';
import { changeQuery, linkTo, type Place, tidemarkCommand } from '../place.js';
import { type Order, type SortKeys, sortRows, Table, useSorting } from '../table.js';
import { Badge, Empty, Pager, Panel, Progress, Search, Title } from '../widgets.js';
import { NoDeployments } from './overview.js';

type Example = StatusResource['samples']['unmatched_examples'][number];

type Metric = ArrivingItem['metrics'][number];

const FIRST_SHOWN = 12;
const EXAMPLE_KEYS: SortKeys<Example> = {
  'Sent as': ({ name }) => name,
  Cause: ({ cause }) => cause,
  'Last seen': ({ time }) => time,
};
/** These sort the rows of each deployment. */
const METRIC_KEYS: SortKeys<Metric> = {
  Metric: ({ metric }) => metric,
  Latest: ({ latest }) => latest?.highest,
  From: ({ reporters }) => reporters,
  'Last seen': ({ latest }) => latest?.time,
  'Read by': ({ read_by }) => read_by[0],
};

export function pushCommand(deployment: string, series: string): string {
  const address = new URL('graphite', location.href).href;
  const word = `'${`${deployment}.${series} 42`.replaceAll("'", "'\\''")}'`;
  return `TOKEN=$(${tidemarkCommand()} tokens create --push ${deployment})\ncurl -H "Authorization: Bearer $TOKEN" --data-binary ${word} ${address}`;
}

function Examples({ title, count, examples }: { title: string; count: number; examples: Example[] }): VNode | null {
  const sorting = useSorting(Object.keys(EXAMPLE_KEYS));
  if (count === 0) return null;
  // One agent's wrong clock is a new cause with each sample.
  const latest = examples.filter(
    ({ name }, index) => !name || examples.findIndex((each) => each.name === name) === index,
  );
  return (
    <Panel title={title} tools={examples.length > 0 && <small>The latest names</small>}>
      {examples.length === 0 ? (
        <Empty title="The examples are hidden">
          They could name a deployment that you may not see. An administrator can read them.
        </Empty>
      ) : (
        <Table kind="stacked examples" columns={sorting.columns} sorting={sorting}>
          {sortRows(latest, EXAMPLE_KEYS, sorting.order).map(({ name, cause, time }, index) => (
            <tr key={index}>
              <th scope="row">{name ? <code>{name}</code> : <small>An unreadable line</small>}</th>
              <td>{cause}</td>
              <td class="quiet">{ago(time)}</td>
            </tr>
          ))}
        </Table>
      )}
    </Panel>
  );
}

function MetricCells({ of }: { of: Metric }): VNode {
  const { node_id, metric, scope, reporters, interval, latest, read_by } = of;
  return (
    <>
      <td>
        <code>{metric}</code> <small>{node_id}</small>
      </td>
      {latest ? (
        <>
          <td>{[...new Set([latest.lowest, latest.highest].map(figure))].join(' to ')}</td>
          <td>
            {scope === 'node' ? 'the node' : plural(reporters, 'instance')}
            {interval !== null && `, every ${formatDuration(interval)}`}
          </td>
          <td class="quiet">{ago(latest.time)}</td>
        </>
      ) : (
        <td colSpan={3}>
          <Badge tone="warn">Not arriving</Badge>
        </td>
      )}
      <td>{read_by.join(', ') || <span class="quiet">no policy</span>}</td>
    </>
  );
}

/** A deployment's rows, under its name. */
function Arriving({ item: { id, fault, metrics }, order }: { item: ArrivingItem; order: Order | undefined }): VNode {
  const [all, setAll] = useState(false);
  const rows = sortRows(metrics, METRIC_KEYS, order)
    .slice(0, all ? undefined : FIRST_SHOWN)
    .map((each) => <MetricCells key={`${each.node_id} ${each.metric}`} of={each} />);
  const note = (content: ComponentChildren): number =>
    rows.push(
      <td key="note" colSpan={5}>
        {content}
      </td>,
    );
  if (fault)
    note(
      <>
        <Badge tone="bad">Unknown</Badge> {sentence(fault)}
      </>,
    );
  else if (metrics.length === 0) note(<span class="quiet">Nothing arrives, and no policy waits for anything</span>);
  else if (metrics.length > FIRST_SHOWN)
    note(
      <button type="button" class="link" onClick={() => setAll(!all)}>
        {all ? 'Show fewer' : `Show all ${whole(metrics.length)}`}
      </button>,
    );
  return (
    <>
      {rows.map((cells, index) => (
        <tr key={cells.key}>
          {index === 0 && (
            <th scope="row" rowSpan={rows.length}>
              <a href={linkTo(['deployments', id])}>{id}</a>
            </th>
          )}
          {cells}
        </tr>
      ))}
    </>
  );
}

export function MetricsPage({ query: { search = '', offset } }: Pick<Place, 'query'>): VNode {
  const status = usePoll<StatusResource>('/status', 5);
  const arriving = usePoll<ArrivingResource>(
    withQuery('/arriving-metrics', { _search: search.trim(), _offset: offset }),
    10,
  );
  const sorting = useSorting(Object.keys(METRIC_KEYS));
  const samples = status.data?.samples;
  const { data } = arriving;
  const first = data?.items[0];
  const wanted = first?.metrics[0];
  return (
    <>
      <div class="heading">
        <Title text="Metrics" />
        <small>Samples are counted since the server started</small>
      </div>
      <Progress of={status} />
      {samples && (
        <>
          <div class="tiles">
            <div class="tile">
              <Badge tone="good">Accepted</Badge>
              <strong>{whole(samples.accepted)}</strong>
              <small>Reached a window or history</small>
            </div>
            <div class="tile">
              <Badge tone={samples.unmatched ? 'warn' : 'plain'}>Unmatched</Badge>
              <strong>{whole(samples.unmatched)}</strong>
              <small>Named no known instance</small>
            </div>
            <div class="tile">
              <Badge tone={samples.rejected ? 'bad' : 'plain'}>Rejected</Badge>
              <strong>{whole(samples.rejected)}</strong>
              <small>Unreadable or out of time</small>
            </div>
          </div>
          <Examples title="Matching nothing" count={samples.unmatched} examples={samples.unmatched_examples} />
          <Examples title="Rejected" count={samples.rejected} examples={samples.rejected_examples} />
        </>
      )}
      <Panel
        title={`Arriving${data ? ` in the last ${formatDuration(data.seconds)}` : ''}`}
        tools={
          <Search
            label="Search deployments"
            value={search}
            onChange={(text) => changeQuery({ search: text, offset: undefined })}
          />
        }
      >
        <Progress of={arriving} />
        {first && samples?.accepted === 0 && (
          <Empty
            title="No sample has arrived yet"
            command={pushCommand(first.id, wanted ? `${wanted.node_id}.${wanted.metric}` : 'NODE.METRIC')}
          >
            Point an agent at this server, or send one by hand.
          </Empty>
        )}
        {data &&
          !first &&
          (search ? (
            <Empty title="Nothing matches">
              <a href={linkTo(['metrics'])}>Show all deployments</a>
            </Empty>
          ) : (
            <NoDeployments />
          ))}
        {first && (
          <Table kind="stacked arriving" columns={['Deployment', ...sorting.columns]} sorting={sorting}>
            {data.items.map((item) => (
              <Arriving key={item.id} item={item} order={sorting.order} />
            ))}
          </Table>
        )}
        {data && (
          <Pager
            of="deployments"
            page={data.metadata.pagination}
            onMove={(next) => changeQuery({ offset: String(next) })}
          />
        )}
      </Panel>
    </>
  );
}
