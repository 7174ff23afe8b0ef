import * as z from 'zod';
import { FatalDriverError } from '../../drivers/driver.js';
import type { JsonObject } from '../../util/json.js';
import type { Attempt } from './attempt.js';
import type { Job } from './job.js';
import { shellWord } from './machine.js';
import { agentSettings, connectOverSsh, merged } from './placement.js';
import { checked, SUDO, scriptJob } from './script-job.js';

/** Turns a `fabric_env` into the keys of an `agent_config`. What it leaves out comes from the instance's host. */
async function loginOf(attempt: Attempt, env: JsonObject): Promise<JsonObject> {
  const { graph, instance } = attempt.call;
  const host = graph.host(instance);
  const agent = host ? await agentSettings(attempt, host) : {};
  const address = String(env.host_string ?? env.host ?? '');
  const [, user, bracketed, plain, port] = /^(?:(.+)@)?(?:\[(.+)\]|([^:]+))(?::(\d+))?$/.exec(address) ?? [];
  const ip = bracketed ?? plain ?? address;
  const given = merged(env, env.connect_kwargs);
  const key = given.key ?? given.pkey ?? [given.key_filename].flat()[0];
  const { password, passphrase, host_key } = given;
  // The host's key and port say nothing of another machine, and its password must not be sent there.
  const inherited = ip && ip !== agent.ip ? { user: agent.user, key: agent.key } : agent;
  return merged(inherited, { user: env.user, port: env.port, key, password, passphrase, host_key }, { ip, user, port });
}

/** The fabric plugin's operations, which always run over SSH. */
export async function fabricJob(attempt: Attempt, task: string): Promise<Job> {
  if (task !== 'run_script' && task !== 'run_commands')
    throw new FatalDriverError(
      `${attempt.call.spec.mapping} is not built in; of fabric's operations, run_script and run_commands are`,
    );
  const inputs = await attempt.inputs();
  const env = merged(inputs.fabric_env);
  const sudo = inputs.use_sudo === true;
  const connect: Job['connect'] = async () => connectOverSsh(attempt, await loginOf(attempt, env), 'fabric_env');
  if (task === 'run_script') {
    const path = checked(z.string(), inputs.script_path, 'script_path');
    return scriptJob(attempt, path, connect, { fromInput: true, sudo });
  }

  const commands = checked(z.array(z.string()), inputs.commands, 'commands');
  const lines = commands.map(
    (command) => `${sudo ? SUDO : ''} "$shell" -c ${shellWord(command)} || ${env.warn_only === true ? ':' : 'exit'}`,
  );
  return {
    label: 'a command',
    connect,
    async stage(machine, { control }) {
      const file = `${control}/commands`;
      await machine.write(file, ['cd', 'shell=$(command -v bash || echo sh)', ...lines, ''].join('\n'));
      return { command: `sh ${shellWord(file)}`, env: {} };
    },
  };
}
