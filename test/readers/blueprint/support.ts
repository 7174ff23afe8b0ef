import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { instantiate, readBlueprint } from '../../../src/cloudify/blueprint/read.js';
import { formatProblem } from '../../../src/util/errors.js';
import { tempDir } from '../../support/basics.js';

export const HEAD = 'tosca_definitions_version: cloudify_dsl_1_3';
export const LIFECYCLE = 'cloudify.interfaces.lifecycle';
export const ROOT = 'type: cloudify.nodes.Root';
export const ONE_NODE = `node_templates: { web: { ${ROOT} } }`;

export function folderOf(files: Record<string, string>) {
  const folder = tempDir();
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), text);
  }
  return folder;
}

/** The body starts on line 2, or on line 3 where it starts with a line break. */
export function read(body: string, files = {}, options = {}) {
  return readBlueprint(folderOf({ 'main.yaml': `${HEAD}\n${body}`, ...files }), 'main.yaml', options);
}

export function deploy(body: string, { files = {}, inputs = {}, lenient = false, bindingsFile = undefined } = {}) {
  const { spec, warnings } = instantiate(read(body, files, { bindingsFile }), 'shop', inputs, { lenient });
  const nodes = Object.fromEntries(Object.entries(spec.nodes).map(([name, { driver }]) => [name, driver]));
  const blockers = spec.blueprint.blockers.map(formatProblem);
  return { spec, nodes, blockers, warnings: warnings.map(formatProblem) };
}

export function refusal(attempt: () => unknown) {
  try {
    attempt();
  } catch (error) {
    if (!error.problems) throw error;
    return `${error.code} ${error.message}`;
  }
  throw new Error('it was accepted');
}

export function inside(target: string) {
  return `relationships: [{ type: cloudify.relationships.contained_in, target: ${target} }]`;
}

export function creating(operation: string) {
  return `node_templates: { web: { ${ROOT}, interfaces: { ${LIFECYCLE}: { create: ${operation} } } } }`;
}
