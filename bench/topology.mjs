import { writeArchive } from '../dist/cloudify/library/archive.js';
import { sized, startTidemark } from './support.mjs';

const HOSTS = sized(100, 2);
const INSTANCES = 5 * HOSTS;

/** Hosts, each with a database and three web servers that connect to every database. */
function blueprint(lifecycle) {
  const node = (type, count, relationships = {}) => ({
    type: `cloudify.nodes.${type}`,
    instances: { deploy: count },
    interfaces: { 'cloudify.interfaces.lifecycle': lifecycle },
    relationships: Object.entries(relationships).map(([kind, target]) => ({
      type: `cloudify.relationships.${kind}`,
      target,
    })),
  });
  return JSON.stringify({
    tosca_definitions_version: 'cloudify_dsl_1_3',
    imports: ['cloudify/types/types.yaml'],
    node_templates: {
      vm: node('Compute', HOSTS),
      db: node('DBMS', 1, { contained_in: 'vm' }),
      web: node('WebServer', 3, { contained_in: 'vm', connected_to: 'db' }),
    },
  });
}

async function install(server, id, lifecycle) {
  const files = Object.entries({ 'blueprint.yaml': blueprint(lifecycle), 'nothing.sh': '#!/bin/sh\n' });
  const archive = await writeArchive(new Map(files.map(([name, text]) => [name, { bytes: Buffer.from(text) }])), id);
  const post = (method, path, body) =>
    server.call(method, `/api/v3.1${path}`, JSON.stringify(body), 'application/json');
  await server.call('PUT', `/api/v3.1/blueprints/${id}`, archive);
  const began = performance.now();
  await post('PUT', `/deployments/${id}`, { blueprint_id: id });
  await server.ended(await post('POST', '/executions', { deployment_id: id, workflow_id: 'install' }));
  const seconds = (performance.now() - began) / 1000;
  const { items } = await server.call('GET', `/api/v3.1/node-instances?deployment_id=${id}&state=started&_include=id`);
  if (items.length !== INSTANCES) throw new Error(`${items.length} of ${INSTANCES} instances started`);
  return seconds;
}

export async function topology() {
  const server = await startTidemark();
  try {
    const empty = await install(server, 'empty', {});
    const scripted = await install(server, 'scripted', { create: 'nothing.sh' });
    return [
      `${INSTANCES} instances, empty operations: ${empty.toFixed(1)} s to create and install`,
      `${INSTANCES} instances, a shell script each: ${scripted.toFixed(1)} s, ${(scripted / empty).toFixed(1)} times that`,
    ];
  } finally {
    await server.stop();
  }
}
