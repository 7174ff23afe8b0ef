import { FatalDriverError } from '../../drivers/driver.js';
import { sendSigned } from '../../drivers/signed-request.js';
import type { Implementation, ModuleRef } from '../../model/blueprint-spec.js';
import type { InstanceRecord } from '../../model/records.js';
import { mapValues } from '../../util/collections.js';
import { asText, isJsonObject, type Json, type JsonObject, jsonIn } from '../../util/json.js';
import { evaluate, evaluateEach } from '../intrinsics.js';
import type { Attempt } from './attempt.js';
import type { Job } from './job.js';
import { LocalMachine } from './local-machine.js';
import { shellWord } from './machine.js';
import { propertiesAndErrors } from './properties.js';
import { implementationFile } from './resources.js';

/** Creating a server takes minutes. */
const WEBHOOK_SECONDS = 600;

export function moduleJob(attempt: Attempt, module: ModuleRef): Job {
  return {
    label: module.path,
    connect: async () => new LocalMachine(),
    async stage(_machine, { runtime }) {
      await attempt.inputs();
      const file = await implementationFile(attempt, module.path);
      const words = [process.execPath, `${runtime}/run-module.mjs`, file, module.export];
      return { command: words.map(shellWord).join(' '), env: {} };
    },
  };
}

async function described(attempt: Attempt, instance: InstanceRecord): Promise<JsonObject> {
  const [properties, errors] = await propertiesAndErrors(attempt, instance);
  return {
    node: instance.node,
    instance: instance.instance,
    properties,
    ...(Object.keys(errors).length > 0 && { property_errors: errors }),
    runtime_properties: attempt.current(instance).properties,
  };
}

export async function callWebhook(attempt: Attempt, hook: Extract<Implementation, { kind: 'webhook' }>): Promise<Json> {
  const { call, scope, clock } = attempt;
  const { link, signal } = call;
  const body = JSON.stringify({
    operation: call.name,
    mapping: call.spec.mapping,
    deployment: call.deployment.deployment,
    execution_id: call.executionId,
    ...(await described(attempt, call.instance)),
    inputs: await attempt.inputs(),
    source: link ? await described(attempt, link.source) : null,
    target: link ? await described(attempt, link.target) : null,
  });
  const headers = {
    ...mapValues(await evaluateEach(hook.headers, scope), asText),
    'Content-Type': 'application/json',
    'Idempotency-Key': `${call.executionId}-${call.key}`,
  };
  const secret = asText(await evaluate(hook.secret ?? call.deployment.webhookSecret, scope));
  const request = { method: 'POST', url: hook.url, headers, body, timeout: WEBHOOK_SECONDS, signal };
  const reply = jsonIn(await sendSigned(request, secret, attempt.host, clock));
  // A reply that is not a JSON mapping counts as an empty one.
  const { runtime_properties: properties = null, result = null } = isJsonObject(reply) ? reply : {};
  if (isJsonObject(properties)) await call.saveProperties(call.instance.instance, properties);
  else if (properties !== null) throw new FatalDriverError("the webhook's runtime_properties must be a mapping");
  return result;
}
