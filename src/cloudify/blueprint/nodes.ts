import * as z from 'zod';
import type { RelationshipSpec } from '../../model/blueprint-spec.js';
import type { NodeSpec } from '../../model/deployment-spec.js';
import { LIMITS } from '../../model/limits.js';
import { instanceCount, mapping } from '../../model/schema-parts.js';
import type { KeyPath } from '../../util/errors.js';
import { awaitsInput } from './calls.js';
import { OperationBuilder } from './implementations.js';
import type { BlueprintLayout } from './layout.js';
import { type PlacedValues, placeAll } from './properties.js';
import { checked, numberIn, numeric, type Stage } from './stage.js';
import { COMPUTE, CONTAINED_IN } from './standard.js';
import type { Relationship, Template } from './templates.js';

const NODE_DEFAULTS = { elastic: true, warmup: 0, timeout: 3600, retries: 3, retry_interval: 1 };

/** Cloudify has no limit of its own, so a greater maximum means the same as none. */
function maximumIn(value: unknown): unknown {
  const given = numberIn(value);
  const isUnbounded =
    given === 'UNBOUNDED' || given === -1 || (typeof given === 'number' && given > LIMITS.instancesPerNode);
  return isUnbounded ? LIMITS.instancesPerNode : given;
}

const countsSchema = mapping({
  default_instances: numeric(instanceCount).default(1),
  min_instances: numeric(instanceCount).default(0),
  max_instances: z.preprocess(maximumIn, instanceCount).default(LIMITS.instancesPerNode),
});

const connectionSchema = z.enum(['all_to_all', 'all_to_one']);

function buildCounts(
  { resolver, report, gaps }: Stage,
  name: string,
  counts: PlacedValues,
  path: KeyPath,
): NodeSpec['instances'] {
  const resolved = Object.entries(resolver.each(counts, {}));
  const known = resolved.filter(([, value]) => !awaitsInput(value));
  const placeOf = ([key]: KeyPath): KeyPath => counts.get(String(key))?.path ?? path;
  const given = checked(countsSchema, Object.fromEntries(known), placeOf, report) ?? countsSchema.parse({});
  const { default_instances: initial, min_instances: min, max_instances: max } = given;
  if (min > max) report.error(path, `min_instances (${min}) is above max_instances (${max})`);
  else if (known.length < resolved.length) gaps.note('count', name, path);
  else if (initial < min || initial > max)
    report.error(path, `default_instances (${initial}) is outside min_instances..max_instances (${min}..${max})`);
  return { initial: Math.min(max, Math.max(min, initial)), min, max };
}

function templateCounts(stage: Stage, name: string, { definition }: Template): NodeSpec['instances'] {
  const { instances, capabilities } = definition;
  if (!instances) {
    const path = ['node_templates', name, 'capabilities', 'scalable', 'properties'];
    return buildCounts(stage, name, placeAll(capabilities?.scalable?.properties ?? {}, path), path);
  }
  const path = ['node_templates', name, 'instances', 'deploy'];
  if (capabilities?.scalable) stage.report.error(path, 'give either "instances" or "capabilities.scalable"');
  return buildCounts(stage, name, new Map([['default_instances', { value: instances.deploy ?? 1, path }]]), path);
}

function buildRelationship(
  stage: Stage,
  operations: OperationBuilder,
  source: string,
  relationship: Relationship,
): RelationshipSpec {
  const { name, type, target, contained, path } = relationship;
  const scope = { SOURCE: source, TARGET: target };
  const properties = stage.resolver.each(relationship.properties, { ...scope, SELF: source, selfAs: 'SOURCE' });
  const placeOf = (): KeyPath => relationship.properties.get('connection_type')?.path ?? path;
  const connection = checked(connectionSchema, properties.connection_type ?? 'all_to_all', placeOf, stage.report);
  return {
    type: name,
    type_hierarchy: type.hierarchy.filter((ancestor) => contained || ancestor !== CONTAINED_IN),
    target,
    connection: contained ? 'contained' : (connection ?? 'all_to_all'),
    properties,
    source_operations: operations.buildAll(relationship.source_operations, scope),
    target_operations: operations.buildAll(relationship.target_operations, scope),
  };
}

export function buildNodes(
  stage: Stage,
  templates: Map<string, Template>,
  { scalingGroups, parents }: BlueprintLayout,
): Record<string, NodeSpec> {
  const operations = new OperationBuilder(stage);
  const nodes: Record<string, NodeSpec> = {};
  const add = (name: string, instances: NodeSpec['instances'], driver: NodeSpec['driver']): void => {
    const parent = parents.get(name);
    nodes[name] = { instances, ...NODE_DEFAULTS, driver, ...(parent !== undefined && { parent }) };
  };
  for (const [name, template] of templates) {
    const { hierarchy } = template.type;
    const isGuessedHost = template.isHost && !hierarchy.includes(COMPUTE);
    add(name, templateCounts(stage, name, template), {
      type: 'blueprint',
      type_hierarchy: isGuessedHost ? hierarchy.toSpliced(1, 0, COMPUTE) : hierarchy,
      is_host: template.isHost,
      properties: stage.resolver.each(template.properties, { SELF: name }),
      operations: operations.buildAll(template.operations, { SELF: name }),
      relationships: template.relationships.map((each) => buildRelationship(stage, operations, name, each)),
    });
  }
  for (const [name, { counts, members, path }] of scalingGroups)
    add(name, buildCounts(stage, name, counts, path), { type: 'group', members });
  return nodes;
}
