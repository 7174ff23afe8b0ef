import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { document, refusals } from '../support/authors.js';
import { fileIn, tempDir } from '../support/basics.js';
import { deployBlueprint } from '../support/blueprints.js';
import { startEngine } from '../support/docker.js';
import { startCluster } from '../support/kubernetes.js';
import { addUser } from '../support/people.js';
import { startTestServer } from '../support/server.js';
import { startSshd } from '../support/sshd.js';
import { CLIENT_PAIR, SERVER_PAIR } from '../support/stand-in.js';

/* A cluster, a Docker engine or a host is not called for an author who has lost the right to. */

const CODER = ['user', 'code_runner'];
const SECRET = { get_secret: 'login' };

/** Cy is the author, and uses Ann's secret. */
async function withAuthor(secret = 'unused') {
  const server = await startTestServer();
  const [ann, cy] = [await addUser(server, 'ann'), await addUser(server, 'cy', CODER)];
  await ann.ok('PUT', '/secrets/login', { value: secret });
  const losses = {
    run_code: {
      cause: 'lacks the permission "run_code"',
      lose: () => server.ok('POST', '/users/cy', { roles: ['user'] }),
      regain: () => server.ok('POST', '/users/cy', { roles: CODER }),
    },
    'the secret': {
      cause: 'the use of secret "login" is refused',
      lose: () => ann.ok('PATCH', '/secrets/login', { visibility: 'private' }),
      regain: () => ann.ok('PATCH', '/secrets/login', { visibility: 'tenant' }),
    },
  };
  return { server, cy, losses };
}

async function kubernetes(access) {
  const cluster = await startCluster();
  const driver = { type: 'kubernetes', name: 'web', namespace: 'shop', status_interval: 1, ...access(cluster.url) };
  return { target: cluster, driver, count: () => cluster.state.replicas };
}

function kubeconfig(server) {
  const config = {
    'current-context': 'live',
    contexts: [{ name: 'live', context: { cluster: 'c', user: 'u' } }],
    clusters: [{ name: 'c', cluster: { server, 'certificate-authority-data': btoa(SERVER_PAIR.cert) } }],
    users: [{ name: 'u', user: { token: 'marked-token' } }],
  };
  return { kubeconfig: fileIn(tempDir(), 'config', JSON.stringify(config)) };
}

async function docker(tls) {
  const engine = await startEngine({ tls: Boolean(tls) });
  const driver = { type: 'docker', image: 'shop/web', host: engine.host, tls, status_interval: 1 };
  return { target: engine, driver, count: () => engine.state.containers.length };
}

test.each([
  ['Kubernetes', 'run_code', undefined, () => kubernetes(kubeconfig)],
  [
    'Kubernetes',
    'the secret',
    'marked-token',
    () => kubernetes((server) => ({ server, token: SECRET, ca: SERVER_PAIR.cert })),
  ],
  ['Docker', 'run_code', undefined, () => docker(undefined)],
  [
    'Docker',
    'the secret',
    CLIENT_PAIR.key,
    () => docker({ ca: SERVER_PAIR.cert, cert: CLIENT_PAIR.cert, key: SECRET }),
  ],
])('%s is neither scaled nor polled while the author has lost %s', async (_name, loss, secret, start) => {
  const [{ server, cy, losses }, { target, driver, count }] = [await withAuthor(secret), await start()];
  const { cause, lose, regain } = losses[loss];
  await cy.apply(document({ driver }));
  expect([(await server.setInstances(3)).error, count()]).toEqual(['', 3]);

  await lose();
  await server.tickUntil(async () => (await refusals(server)).some((message) => message.includes(cause)));
  const calls = target.requests.length;
  for (const wanted of [4, 2]) expect((await server.setInstances(wanted)).error).toContain(cause);
  await server.tick(3);
  expect([target.requests.length, count()]).toEqual([calls, 3]);

  await regain();
  expect([(await server.setInstances(4)).error, count()]).toEqual(['', 4]);
});

test('nothing runs over SSH while the author has lost run_code, or the secret that holds the key', async (context) => {
  const sshd = await startSshd(context);
  const { server, cy, losses } = await withAuthor(sshd.keyText);
  const { user, port } = sshd;
  const commands = ['echo "$SSH_CONNECTION" >> ~/ran'];
  const fabric_env = { host_string: '127.0.0.1', user, port, key: SECRET };
  const care = {
    script: { implementation: 'go.sh', max_retries: 0 },
    fabric: {
      implementation: 'fabric.fabric_plugin.tasks.run_commands',
      inputs: { commands, fabric_env },
      max_retries: 0,
    },
  };
  const agent_config = { user, port, key: SECRET, host_key: sshd.hostKeys.ed25519 };
  const blueprint = {
    tosca_definitions_version: 'cloudify_dsl_1_3',
    imports: ['cloudify/types/types.yaml', 'plugin:cloudify-fabric-plugin'],
    node_templates: {
      vm: { type: 'cloudify.nodes.Compute', properties: { ip: '127.0.0.1', agent_config } },
      app: {
        type: 'cloudify.nodes.Root',
        interfaces: { care },
        relationships: [{ type: 'cloudify.relationships.contained_in', target: 'vm' }],
      },
    },
  };
  await deployBlueprint(cy, { 'blueprint.yaml': JSON.stringify(blueprint), 'go.sh': `#!/bin/sh\n${commands[0]}` });
  const errors = async () => {
    const found = [];
    for (const operation of Object.keys(care))
      found.push((await server.workflow('execute_operation', { operation, node_ids: ['app'] }, 'app')).error);
    return found;
  };
  for (const { cause, lose, regain } of Object.values(losses)) {
    await lose();
    expect(await errors()).toEqual([expect.stringContaining(cause), expect.stringContaining(cause)]);
    await regain();
  }
  expect(await errors()).toEqual(['', '']);
  expect(readFileSync(join(sshd.home, 'ran'), 'utf8')).toMatch(new RegExp(`^(127.* ${port}\n){2}$`));
});
