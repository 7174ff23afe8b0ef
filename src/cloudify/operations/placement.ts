import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import * as z from 'zod';
import { FatalDriverError } from '../../drivers/driver.js';
import type { InstanceRecord } from '../../model/records.js';
import { encodingOf } from '../../readers/decode.js';
import { isJsonObject, type JsonObject } from '../../util/json.js';
import type { Attempt } from './attempt.js';
import { LocalMachine } from './local-machine.js';
import type { Machine } from './machine.js';
import { declaredProperties, hostIp, nodeProperty } from './properties.js';
import { readResource } from './resources.js';
import { checked } from './script-job.js';

/* Decides whether an operation runs here or over SSH, and with which login. */

const text = z.union([z.string(), z.number().transform(String)]).optional();
const loginSchema = z.object({
  ip: text,
  user: text,
  key: text,
  passphrase: text,
  password: text,
  port: z.coerce.number().int().min(1).max(65_535).default(22),
  host_key: z.union([z.string(), z.array(z.string())]).default([]),
});

export function isLoopback(address: string): boolean {
  return /^(localhost|127\.\d+\.\d+\.\d+|\[?::1\]?|0\.0\.0\.0)$/i.test(address);
}

/** Types give empty defaults, which must not hide a value from elsewhere. */
export function merged(...layers: unknown[]): JsonObject {
  const entries = layers.filter(isJsonObject).flatMap((layer) => Object.entries(layer));
  return Object.fromEntries(entries.filter(([, value]) => (value ?? '') !== ''));
}

/** The host's properties, and over them what its operations have stored. */
export async function agentSettings(attempt: Attempt, host: InstanceRecord): Promise<JsonObject> {
  const stored = attempt.current(host).properties;
  return merged(
    { ip: await hostIp(attempt, host) },
    await nodeProperty(attempt, host, 'agent_config'),
    await nodeProperty(attempt, host, 'cloudify_agent'),
    stored.agent_config,
    stored.cloudify_agent,
    { host_key: stored.host_key },
  );
}

async function privateKeyOf(attempt: Attempt, key: string, place: string): Promise<string> {
  if (key.includes('PRIVATE KEY') || key.startsWith('PuTTY-User-Key-File')) return key.trim();
  const path = key.replace(/^~(?=\/)/, homedir);
  // The value is not shown, since it may be a key that has lost its first line.
  const content = await (isAbsolute(path) ? readFile(path) : readResource(attempt, path)).catch(() => {
    throw new FatalDriverError(`${place}: the key is neither a private key's text nor a file that the server can read`);
  });
  return new TextDecoder(encodingOf(content)).decode(content);
}

/** @param place Where the settings come from, for errors. */
export async function connectOverSsh(attempt: Attempt, settings: JsonObject, place: string): Promise<Machine> {
  const { ip, user, key, passphrase, password, port, host_key: pinned } = checked(loginSchema, settings, place);
  const lacking = !ip ? 'an address' : !user ? 'a user' : !key && !password ? 'a key or a password' : undefined;
  if (lacking || !ip || !user) {
    const otherwise =
      place === 'fabric_env' ? '' : '; to run its operations on the server instead, set install_method: none';
    throw new FatalDriverError(`${place}: SSH needs ${lacking}${otherwise}`);
  }
  const { RemoteMachine } = await import('./ssh/remote-machine.js');
  const target = {
    ...{ host: ip, port, user, passphrase, password },
    privateKey: key && (await privateKeyOf(attempt, key, place)),
    hostKeys: [pinned].flat(),
    knownHostsFile: attempt.host.knownHostsFile ?? join(homedir(), '.ssh', 'known_hosts'),
  };
  const addresses = await attempt.host.outbound.resolve(target.host);
  const { address } = addresses.find(({ family }) => family === 4) ?? addresses[0] ?? {};
  return RemoteMachine.connect({ ...target, address }, attempt.call.signal);
}

function hasNoAgent({ install_method: method, local }: JsonObject): boolean {
  return method === 'none' || local === true;
}

/** Undefined where the operation runs on the server. */
export async function remoteLogin(
  attempt: Attempt,
  executor = attempt.call.spec.executor,
): Promise<JsonObject | undefined> {
  const { graph, instance } = attempt.call;
  const host = executor === 'host' ? graph.host(instance) : undefined;
  if (!host) return undefined;
  // Checked before any function is evaluated, so that a host without an agent does not need its SSH key's secret.
  const declared = declaredProperties(attempt, host);
  if (hasNoAgent(merged(declared.agent_config, declared.cloudify_agent))) return undefined;
  if (/^false$/i.test(String(await nodeProperty(attempt, host, 'install_agent')))) return undefined;
  const settings = await agentSettings(attempt, host);
  const { ip, user } = settings;
  // A host that has no address yet runs its own operations here, since they are what create it.
  const here = ip === undefined ? !user || host.instance === instance.instance : !user && isLoopback(String(ip));
  return here || hasNoAgent(settings) ? undefined : settings;
}

export async function machineFor(attempt: Attempt, executor = attempt.call.spec.executor): Promise<Machine> {
  const { graph, instance } = attempt.call;
  const login = await remoteLogin(attempt, executor);
  return login ? connectOverSsh(attempt, login, `${graph.host(instance)?.instance}.agent_config`) : new LocalMachine();
}
