// Stall cases: lists and workflows where many instances are linked to many.
import { API, blueprint, create, expect, runWorkflow, upload } from './stall-documents.mjs';

const LOOK = `export default async (context) => {
  const instances = await context.instances();
  if (!instances.find(({ node }) => node === 'linked').relationships.length) throw new Error('no links');
};`;

/** A node of `each` instances, linked to all of another's, among `others` more nodes of that size. */
function linked(sizes, shapeOf, work) {
  return {
    ...sizes,
    async prepare(server, size) {
      const { each, others = 0 } = shapeOf(size);
      const related = 'relationships: [{type: cloudify.relationships.connected_to, target: n0}]';
      const node = `  linked: {type: cloudify.nodes.Compute, instances: {deploy: ${each}}, ${related}}\n`;
      await upload(server, `${blueprint(1 + others, each)}${node}workflows: {look: look.mjs}\n`, { 'look.mjs': LOOK });
      await create(server);
      return () => work(server);
    },
  };
}

const atEachEnd = (limit, work) =>
  linked({ unit: 'instances at each end', usual: 100, limit }, (each) => ({ each }), work);
const inAll = (work) =>
  linked({ unit: 'instances', usual: 2000, limit: 100_000 }, (size) => ({ each: size / 10, others: 8 }), work);

const workflow = (name, parameters) => (server) => runWorkflow(server, name, parameters);

export const linkCases = {
  links: atEachEnd(3000, workflow('install')),
  // The reply names every link, so its size is what counts.
  'links-list': linked(
    { unit: 'links', usual: 40_000, limit: 4_000_000 },
    (size) => ({ each: Math.round(Math.sqrt(size)) }),
    (server) => expect(server, 200, 'GET', `${API}/node-instances?_size=10000`),
  ),
  'links-sorted': inAll((server) => expect(server, 200, 'GET', `${API}/node-instances?_sort=host_id&_size=10`)),
  'links-workflow': inAll(workflow('look')),
  'links-order': inAll(
    workflow('execute_operation', {
      operation: 'configure',
      run_by_dependency_order: true,
      node_instance_ids: ['linked_1'],
    }),
  ),
};
