import type { VNode } from 'preact';
import type { OverviewItem, OverviewResource } from '../../api/console-resources.js';
import type { NodeCondition } from '../../model/explanation.js';
import { listNames } from '../../util/text.js';
import { usePoll, withQuery } from '../api.js';
import { useMay } from '../context.js';
import { ago, whole } from '../format.js';
import { changeQuery, linkTo, type Place, tidemarkCommand } from '../place.js';
import { type Sorting, Table } from '../table.js';
import { Badge, CONDITIONS, Conditions, Empty, Pager, Progress, Search, Title } from '../widgets.js';

type Node = OverviewItem['nodes'][number];

/** The server's name for each column that it sorts by. */
const SORTS: Record<string, string> = {
  Deployment: 'id',
  State: 'state',
  Instances: 'count',
  'Last change': 'last_change',
};

/** @param sort As the address and the server have it, such as `-count`. */
function sortingOf(sort: string): Sorting {
  const columns = Object.keys(SORTS);
  const column = columns.find((each) => SORTS[each] === sort.replace(/^-/, ''));
  return {
    columns,
    order: column === undefined ? undefined : { column, descending: sort.startsWith('-') },
    onChange: (order) =>
      changeQuery({ sort: `${order.descending ? '-' : ''}${SORTS[order.column]}`, offset: undefined }),
  };
}

function Filters({ totals, chosen }: { totals: OverviewResource['totals']; chosen: string | undefined }): VNode {
  const choose = (condition?: string): void =>
    changeQuery({ condition: condition === chosen ? undefined : condition, offset: undefined });
  return (
    <fieldset class="tiles" aria-label="Show only">
      <button type="button" class="tile" aria-pressed={!chosen} onClick={() => choose()}>
        <span class="badge plain">All</span>
        <strong>{whole(totals.deployments)}</strong>
        <small>In this tenant</small>
      </button>
      {(Object.keys(CONDITIONS) as NodeCondition[]).map((condition) => {
        const { label, tone, meaning } = CONDITIONS[condition];
        const count = totals.conditions[condition];
        return (
          <button
            key={condition}
            type="button"
            class={`tile ${count > 0 ? '' : 'none'}`}
            aria-pressed={condition === chosen}
            onClick={() => choose(condition)}
          >
            <Badge tone={count > 0 ? tone : 'plain'}>{label}</Badge>
            <strong>{whole(count)}</strong>
            <small>{meaning}</small>
          </button>
        );
      })}
    </fieldset>
  );
}

function State({ item: { conditions, nodes } }: { item: OverviewItem }): VNode {
  if (conditions.length > 0) return <Conditions conditions={conditions} />;
  if (!nodes.every(({ installed }) => installed)) return <Badge tone="plain">Not installed</Badge>;
  return nodes.some(({ reason }) => reason === null) ? (
    <Badge tone="plain">Unknown</Badge>
  ) : (
    <Badge tone="good">OK</Badge>
  );
}

/** A row speaks for the node that most needs attention. */
function Row({ item }: { item: OverviewItem }): VNode {
  const [{ id, count, shadow_count: shadow, min, max, reason, last_change: change }, ...others] = item.nodes as [
    Node,
    ...Node[],
  ];
  return (
    <tr>
      <th scope="row">
        <a href={linkTo(['deployments', item.id], { node: others.length > 0 ? id : undefined })}>{item.id}</a>
        <small
          title={listNames(
            others.map((other) => other.id),
            20,
          )}
        >
          {id}
          {others.length > 0 && ` + ${others.length}`}
        </small>
      </th>
      <td>
        <span class="badges">
          <State item={item} />
          {shadow !== null && <Badge tone="plain">Shadow has {shadow}</Badge>}
        </span>
      </td>
      <td>
        <span class="count">
          <strong>{count}</strong>
          <span class="meter">
            <span style={{ width: `${Math.min(100, (100 * count) / (max || 1))}%` }} />
          </span>
          <small>
            {min}–{max}
          </small>
        </span>
      </td>
      <td class="why">
        <span title={reason ?? undefined}>{reason ?? 'No replica is evaluating it at the moment'}</span>
      </td>
      <td class="quiet">{change && `${change.direction === 'out' ? '▲ up' : '▼ down'} ${ago(change.at)}`}</td>
    </tr>
  );
}

export function NoDeployments(): VNode {
  return useMay('deploy') ? (
    <Empty title="No deployments yet" command={`tidemark init shop.yaml\n${tidemarkCommand()} apply shop.yaml`}>
      A document names what to scale, and when. Write a commented starter and apply it, and it appears here.
    </Empty>
  ) : (
    <Empty title="No deployments yet">
      None in this tenant is visible to you. Pick another tenant, or ask someone who may deploy.
    </Empty>
  );
}

export function OverviewPage({
  query: { search = '', condition, sort = 'state', offset },
}: Pick<Place, 'query'>): VNode {
  const sorting = sortingOf(sort);
  const overview = usePoll<OverviewResource>(
    withQuery('/overview', { _search: search.trim(), condition, _sort: sorting.order && sort, _offset: offset }),
    5,
  );
  const { data } = overview;
  return (
    <>
      <div class="heading">
        <Title text="Deployments" />
        <Search
          label="Search deployments and nodes"
          value={search}
          onChange={(text) => changeQuery({ search: text, offset: undefined })}
        />
      </div>
      <Progress of={overview} />
      {data?.totals.deployments === 0 && (
        <div class="panel">
          <NoDeployments />
        </div>
      )}
      {data && data.totals.deployments > 0 && (
        <>
          <Filters totals={data.totals} chosen={condition} />
          <div class="panel">
            {data.items.length === 0 ? (
              <Empty title="Nothing matches">
                <a href={linkTo([])}>Show all deployments</a>
              </Empty>
            ) : (
              <Table
                kind="stacked overview"
                columns={['Deployment', 'State', 'Instances', 'Why', 'Last change']}
                sorting={sorting}
              >
                {data.items.map((item) => (
                  <Row key={item.id} item={item} />
                ))}
              </Table>
            )}
            <Pager
              of="deployments"
              page={data.metadata.pagination}
              onMove={(next) => changeQuery({ offset: String(next) })}
            />
          </div>
        </>
      )}
    </>
  );
}
