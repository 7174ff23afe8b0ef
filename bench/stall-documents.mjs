// The documents that the stall cases send.
export const API = '/api/v3.1';
export const BIG = `${API}/deployments/big`;

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
export const lines = (count, make) => `${times(count, make).join('\n')}\n`;

export const POLICY = '{type: threshold, metric: cpu, scope: node, high: {above: 80}}';

/** Nodes that each have a group of their own. */
export function grouped(count, { instances = 1, policies = `{p: ${POLICY}}`, more = '' } = {}) {
  const node = (n) =>
    `  n${n}: {driver: {type: none}, instances: {initial: ${instances}, max: ${instances + 2}}${more}}`;
  const group = (n) => `  g${n}: {members: [n${n}], policies: ${n === 0 ? `&p ${policies}` : '*p'}}`;
  return `deployment: big\nnodes:\n${lines(count, node)}groups:\n${lines(count, group)}`;
}

/** Throws unless the answer has that status. */
export async function expect(server, status, method, path, body, type = 'application/yaml') {
  const answer = await server.request(method, path, body, type);
  if (answer.status !== status)
    throw new Error(`${method} ${path} answered ${answer.status}, not ${status}: ${answer.text.slice(0, 300)}`);
  return answer.text;
}

/** Applies a document, and waits until it is installed. */
export async function install(server, text) {
  const { executions } = JSON.parse(await expect(server, 201, 'PUT', BIG, text));
  await Promise.all(executions.map(server.ended));
}

/** A deployment of a blueprint, whose instances are laid out at once. */
export function blueprint(nodes, instances = 1) {
  const host = (n) => `  n${n}: {type: cloudify.nodes.Compute, instances: {deploy: ${instances}}}`;
  return `tosca_definitions_version: cloudify_dsl_1_3\nimports: [cloudify/types/types.yaml]\nnode_templates:\n${lines(nodes, host)}`;
}

export async function archiveOf(files) {
  const { writeArchive } = await import('../dist/cloudify/library/archive.js');
  return writeArchive(new Map(Object.entries(files).map(([name, text]) => [name, { bytes: Buffer.from(text) }])), 'b');
}

export async function upload(server, text, files = {}) {
  const archive = await archiveOf({ 'blueprint.yaml': text, ...files });
  await expect(server, 201, 'PUT', `${API}/blueprints/b`, archive, 'text/plain');
}

export function create(server, inputs) {
  return expect(server, 201, 'PUT', BIG, JSON.stringify({ blueprint_id: 'b', inputs }), 'application/json');
}

export async function runWorkflow(server, workflow_id, parameters) {
  const body = JSON.stringify({ deployment_id: 'big', workflow_id, parameters });
  const { id } = JSON.parse(await expect(server, 201, 'POST', `${API}/executions`, body, 'application/json'));
  await server.ended({ id });
  const { error } = await server.call('GET', `${API}/executions/${id}`);
  if (error) throw new Error(`${workflow_id} failed: ${error}`);
}
