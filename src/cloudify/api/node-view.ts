import { presentNode, visibilityName } from '../../api/present.js';
import type { Call } from '../../api/route.js';
import { TopologyView } from '../../api/topology-view.js';
import type { Operations } from '../../model/blueprint-spec.js';
import { relationshipsOf, templateOf } from '../../model/deployment-spec.js';
import type { NodeRecord } from '../../model/records.js';
import { type Row, toNode } from '../../store/rows.js';
import { operationNamed } from '../interfaces.js';
import { evaluate } from './evaluate.js';
import type { NodeDetail, OperationResource } from './resources.js';

/* Nodes as Cloudify lists them: each with its type, properties, operations and relationships. */

/** By full name, and by the last part too, as Cloudify lists them. What a binding holds is not shown. */
function presentOperations(operations: Operations): Record<string, OperationResource> {
  const names = Object.keys(operations);
  const entries = Object.entries(operations).flatMap(([name, spec]) => {
    const shown: OperationResource = {
      operation: spec?.mapping ?? '',
      plugin: spec?.implementation.kind ?? '',
      inputs: spec?.inputs ?? {},
      executor: spec && (spec.executor === 'host' ? 'host_agent' : 'central_deployment_agent'),
      max_retries: spec?.retries ?? null,
      retry_interval: spec?.retry_interval ?? null,
    };
    const short = name.slice(name.lastIndexOf('.') + 1);
    return (operationNamed(names, short) === name ? [name, short] : [name]).map((key) => [key, shown]);
  });
  return Object.fromEntries(entries);
}

async function presentDetail(
  call: Call,
  view: TopologyView,
  record: NodeRecord,
  evaluated: boolean,
): Promise<NodeDetail> {
  const graph = await view.graph;
  const { deployment } = view.topology;
  const template = templateOf(record.spec);
  const { type_hierarchy = [record.spec.driver.type], properties = {}, operations = {} } = template ?? {};
  const instances = graph.instancesOf(record.node);
  const self = instances.length === 1 ? instances[0] : undefined;
  return {
    ...presentNode(record, call.services.clock.now()),
    blueprint_id: deployment.blueprint ?? null,
    type: type_hierarchy.at(-1) as string,
    type_hierarchy,
    host_id: graph.nodeLineage(record.node).find((node) => graph.template(node)?.is_host) ?? null,
    planned_number_of_instances: view.planned(record),
    actual_number_of_instances: instances.length,
    properties: evaluated ? await evaluate(call, properties, { deployment, graph, self }) : properties,
    operations: presentOperations(operations),
    relationships: relationshipsOf(record.spec).map((relationship) => ({
      type: relationship.type,
      type_hierarchy: relationship.type_hierarchy,
      target_id: relationship.target,
      properties: relationship.properties,
      source_operations: presentOperations(relationship.source_operations),
      target_operations: presentOperations(relationship.target_operations),
    })),
    plugins: [],
    plugins_to_install: null,
    visibility: visibilityName(deployment),
    created_by: deployment.createdBy,
  };
}

export function presentNodes(rows: Row<'nodes'>[], call: Call, evaluated: boolean): Promise<NodeDetail[]> {
  return TopologyView.each(call, rows, (view, row) => presentDetail(call, view, toNode(row), evaluated));
}
