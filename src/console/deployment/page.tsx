import { Fragment, type VNode } from 'preact';
import type { DeploymentStatusResource, GroupListResource } from '../../api/resources.js';
import { naturalOrder } from '../../util/natural-order.js';
import { pathOf, usePoll } from '../api.js';
import { fixedSpanIn } from '../chart/span.js';
import { useMay } from '../context.js';
import { linkTo, type Place } from '../place.js';
import { Badge, Conditions, Progress, Title } from '../widgets.js';
import { Decisions, Executions } from './activity.js';
import { Charts } from './charts.js';
import { Controls } from './controls.js';
import { Events } from './events.js';
import { Groups } from './groups.js';
import { InstanceDialog } from './instance-dialog.js';
import type { NodeStatus } from './instance-rows.js';
import { Instances } from './instances.js';
import { ShadowPanel } from './shadow.js';

function Summary({ node }: { node: NodeStatus }): VNode {
  const { explanation, number_of_instances: count, min_number_of_instances: min, max_number_of_instances: max } = node;
  const mayOperate = useMay('operate');
  const warnings = explanation?.warnings.filter((warning) => !explanation.headline.includes(warning));
  return (
    <section class="panel summary" aria-label={`Now on ${node.id}`}>
      <p class="now">
        <span>
          <strong>{count}</strong> {count === 1 ? 'instance' : 'instances'}
        </span>
        <small>
          {node.elastic ? `min ${min}, max ${max}` : 'fixed'} · driver: {node.driver}
        </small>
      </p>
      <div class="explanation">
        <p class="headline">
          {explanation?.headline ??
            `No replica is evaluating ${node.id} at the moment. This passes within seconds, unless a back end is away.`}
        </p>
        <ul>
          {explanation?.details.map(({ message }) => (
            <li key={message}>{message}</li>
          ))}
        </ul>
        {explanation?.dry_runs.map(({ group, headline }) => (
          <p key={group} class="aside">
            <Badge tone="plain">Dry run</Badge> {headline}
          </p>
        ))}
        {warnings?.map((warning) => (
          <p key={warning} class="aside">
            <Badge tone="warn">Warning</Badge> {warning}
          </p>
        ))}
      </div>
      {mayOperate && <Controls node={node} />}
    </section>
  );
}

export function DeploymentPage({ id, query }: { id: string; query: Place['query'] }): VNode {
  const status = usePoll<DeploymentStatusResource>(pathOf('deployments', id, 'status'), 2);
  const groups = usePoll<GroupListResource>(status.data && pathOf('deployments', id, 'groups'), 10).data;
  const nodes = status.data?.nodes.toSorted((a, b) => naturalOrder(a.id, b.id)) ?? [];
  const node =
    nodes.find((each) => each.id === query.node) ?? nodes.find((each) => each.explanation?.policies.length) ?? nodes[0];
  const version = nodes.map((each) => `${each.number_of_instances} ${each.shadow?.count} ${each.execution_id}`).join();
  const span = fixedSpanIn(query) ?? undefined;
  const scaling = (groups?.items ?? []).filter(
    ({ dry_run, scales, members }) => !dry_run && (scales ? [scales] : members).some((name) => name === node?.id),
  );
  return (
    <>
      <div class="heading">
        <div class="trail">
          <a href={linkTo([])}>Deployments</a>
          <Title text={id} />
          {node?.shadow && <Badge tone="plain">Shadow</Badge>}
          {nodes.length === 1 && <Conditions conditions={node?.explanation?.conditions ?? []} />}
        </div>
      </div>
      <Progress of={status} />
      {nodes.length > 1 && (
        <nav class="tabs" aria-label="Nodes">
          {nodes.map((each) => (
            <a
              key={each.id}
              href={linkTo(['deployments', id], { ...query, node: each.id, instance: undefined })}
              aria-current={each === node ? 'true' : undefined}
            >
              {each.id} <small>{each.number_of_instances}</small>
              <Conditions conditions={each.explanation?.conditions ?? []} />
            </a>
          ))}
        </nav>
      )}
      {node && (
        <Fragment key={node.id}>
          <Summary node={node} />
          {node.shadow && <ShadowPanel deployment={id} shadow={node.shadow} />}
          {node.explanation && <Charts explanation={node.explanation} groups={scaling} query={query} />}
          <div class="columns">
            <Instances node={node} />
            {groups && (
              <Groups
                deployment={id}
                node={node.id}
                list={groups}
                schedules={nodes.flatMap((each) => each.explanation?.schedules ?? [])}
              />
            )}
          </div>
          <Events deployment={id} span={span} version={version} />
          <div class="columns">
            <Decisions key={JSON.stringify(span)} deployment={id} node={node.id} span={span} version={version} />
            <Executions deployment={id} version={version} />
          </div>
          {query.instance && <InstanceDialog key={query.instance} node={node} instance={query.instance} />}
        </Fragment>
      )}
    </>
  );
}
