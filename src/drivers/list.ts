import { awsAsgDefinition } from './aws_asg/definition.js';
import { awsEcsDefinition } from './aws_ecs/definition.js';
import type { DriverDefinition } from './definition.js';
import { dockerDefinition } from './docker/definition.js';
import { kubernetesDefinition } from './kubernetes/definition.js';
import { noneDefinition } from './none/definition.js';
import { openstackHeatDefinition } from './openstack_heat/definition.js';
import { processDefinition } from './process/definition.js';
import { scriptDefinition } from './script/definition.js';
import { webhookDefinition } from './webhook/definition.js';

const BUILT_IN = [
  noneDefinition,
  processDefinition,
  scriptDefinition,
  webhookDefinition,
  kubernetesDefinition,
  dockerDefinition,
  awsAsgDefinition,
  awsEcsDefinition,
  openstackHeatDefinition,
] as const;

export type BuiltInSchema = (typeof BUILT_IN)[number]['schema'];

/** For a document that has to name a driver before its user has chosen one. It starts nothing, and takes no time. */
export const PLACEHOLDER = { type: 'none' } as const;

/** The types of a blueprint's nodes, whose operations have a runner of their own. */
export const BLUEPRINT_TYPES = ['blueprint', 'group'];

/** By type: the built-in ones, and then the plug-ins. */
const definitions = new Map<string, DriverDefinition>(BUILT_IN.map((each) => [each.type, each]));

export const DRIVERS: ReadonlyMap<string, DriverDefinition> = definitions;

export function addDriver(definition: DriverDefinition): void {
  const { type } = definition;
  if (definitions.has(type) || BLUEPRINT_TYPES.includes(type)) throw new Error(`there is a driver "${type}" already`);
  definitions.set(type, definition);
}
