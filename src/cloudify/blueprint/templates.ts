import type { KeyPath } from '../../util/errors.js';
import type { Json } from '../../util/json.js';
import { own, quote } from '../../util/text.js';
import type { OperationBinding } from './bindings.js';
import type { Interfaces, OperationDefinition, TemplateDefinition } from './dsl.js';
import { hintFor, type Source } from './imports.js';
import { type PlacedValues, placeAll } from './properties.js';
import type { Report } from './report.js';
import { COMPUTE, CONTAINED_IN } from './standard.js';
import type { Type, TypeOperation, Types } from './types.js';

/* Node templates merged with their types. Functions are not resolved yet. */

export interface Operation extends Omit<OperationDefinition<Json>, 'inputs' | 'implementation'> {
  mapping: string;
  inputs: PlacedValues;
  path: KeyPath;
  binding?: OperationBinding;
}
export type OperationTable = Map<string, Operation | null>;

export interface Relationship {
  name: string;
  type: Type;
  target: string;
  contained: boolean;
  properties: PlacedValues;
  source_operations: OperationTable;
  target_operations: OperationTable;
  path: KeyPath;
}

export interface Template {
  definition: TemplateDefinition;
  type: Type;
  isHost: boolean;
  container: string | undefined;
  properties: PlacedValues;
  operations: OperationTable;
  relationships: Relationship[];
}

function isEmpty({ implementation, inputs, ...given }: OperationDefinition<Json>): boolean {
  const settings = [given.executor, given.max_retries, given.retry_interval];
  return !implementation && Object.keys(inputs).length === 0 && settings.every((setting) => setting === undefined);
}

export class TemplateReader {
  constructor(
    private readonly source: Source,
    private readonly types: Types,
    private readonly report: Report,
  ) {}

  read(name: string, definition: TemplateDefinition): Template {
    const path = ['node_templates', name];
    const type = this.types.get('node_types', definition.type, [...path, 'type']);
    const relationships = this.relationships(definition, [...path, 'relationships']);
    const properties = this.types.checker.fill(type, definition.properties, [...path, 'properties']);
    const operations = this.operations(type.interfaces, definition.interfaces, [...path, 'interfaces']);
    const hasAgent =
      ['agent_config', 'cloudify_agent', 'install_agent'].some((key) => properties.has(key)) ||
      operations.has('cloudify.interfaces.monitoring_agent.install');
    const isHost = type.hierarchy.includes(COMPUTE) || (type.guessed && hasAgent);
    const container = relationships.find(({ contained }) => contained)?.target;
    return { definition, type, isHost, container, properties, operations, relationships };
  }

  private relationships(definition: TemplateDefinition, listPath: KeyPath): Relationship[] {
    const nodes = this.source.sections.node_templates;
    const all = definition.relationships.map((given, index): Relationship => {
      const path = [...listPath, index];
      const { target } = given;
      const type = this.types.get('relationships', given.type, [...path, 'type']);
      if (!own(nodes, target))
        this.report.error(
          [...path, 'target'],
          `there is no node ${quote(target)}${hintFor(this.source, target, Object.keys(nodes))}`,
        );
      const operationsOf = (side: 'source_interfaces' | 'target_interfaces'): OperationTable =>
        this.operations(type[side], given[side], [...path, side]);
      return {
        name: given.type,
        type,
        target,
        contained: type.hierarchy.includes(CONTAINED_IN),
        properties: this.types.checker.fill(type, given.properties, [...path, 'properties']),
        source_operations: operationsOf('source_interfaces'),
        target_operations: operationsOf('target_interfaces'),
        path,
      };
    });
    // A node has one container. A relationship that was only guessed to be `contained_in` yields to a declared or earlier one.
    const [first, ...others] = all
      .filter(({ contained }) => contained)
      .sort((a, b) => Number(a.type.guessed) - Number(b.type.guessed));
    const container = quote(first?.target ?? '');
    for (const other of others) {
      if (other.type.guessed) other.contained = false;
      else this.report.error(other.path, `a node has one container, and this one is in ${container} already`);
    }
    return all;
  }

  private operations(
    ofType: Map<string, TypeOperation | null>,
    given: Interfaces<Json>,
    path: KeyPath,
  ): OperationTable {
    this.report.spend(path, ofType.size);
    const table: OperationTable = new Map([...ofType.keys()].map((name) => [name, null]));
    const overridden = new Set<string>();
    for (const [prefix, operations] of Object.entries(given)) {
      for (const [key, operation] of Object.entries(operations)) {
        const name = `${prefix}.${key}`;
        const runs = operation && !isEmpty(operation);
        table.set(name, runs ? this.merge(ofType.get(name), operation, [...path, prefix, key]) : null);
        if (operation) overridden.add(name);
      }
    }
    for (const [name, operation] of ofType)
      if (operation && !overridden.has(name)) table.set(name, this.merge(operation, { inputs: {} }, [...path, name]));
    return table;
  }

  /** The type's inputs and settings hold only while the template keeps the type's implementation. */
  private merge(
    ofType: TypeOperation | null | undefined,
    given: OperationDefinition<Json>,
    path: KeyPath,
  ): Operation | null {
    const mapping = given.implementation || ofType?.implementation;
    if (!mapping) return null;
    const inputsPath = [...path, 'inputs'];
    if (mapping !== ofType?.implementation)
      return { ...given, mapping, inputs: placeAll(given.inputs, inputsPath), path };
    const properties = new Map(
      Object.entries(ofType.inputs).map(([key, input]) => [key, { ...input, path: [...ofType.path, 'inputs', key] }]),
    );
    return {
      mapping,
      inputs: this.types.checker.fill({ properties, open: true }, given.inputs, inputsPath),
      executor: given.executor ?? ofType.executor,
      max_retries: given.max_retries ?? ofType.max_retries,
      retry_interval: given.retry_interval ?? ofType.retry_interval,
      path: given.implementation ? path : ofType.path,
      binding: ofType.binding,
    };
  }
}
