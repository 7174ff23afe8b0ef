import { shop } from './documents.js';

export const document = (node, rest = {}) => shop({ policies: null, node: { retries: 0, ...node }, ...rest });

export const refusals = async (server) =>
  (await server.list('events', 'event_type=use_refused')).map(({ message }) => message);

export const withOperation = (operation, properties = '{}') => `tosca_definitions_version: cloudify_dsl_1_3
imports: [cloudify/types/types.yaml, plugin:cloud]
node_types: { T: { derived_from: cloudify.nodes.Root, properties: ${properties} } }
node_templates:
  vm: { type: T, interfaces: { cloudify.interfaces.lifecycle: { create: ${operation} } } }
`;
