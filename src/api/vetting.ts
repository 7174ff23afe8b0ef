import type { Vetting } from '../control/apply.js';
import { declarationsOf } from '../model/blueprint-spec.js';
import type { DeploymentSpec } from '../model/deployment-spec.js';
import { codeAmong, codeIn, codeInSources } from '../model/running-code.js';
import { secretKeysIn } from '../model/secret-text.js';
import { sourcesOf } from '../model/source-spec.js';
import { maySee } from '../model/visibility.js';
import type { OutboundPolicy } from '../net/outbound.js';
import { TidemarkError } from '../util/errors.js';
import { mapInTurns } from '../util/slices.js';
import { listNames } from '../util/text.js';
import { pacer } from '../util/turns.js';
import { signingFor } from './authoring.js';
import { demandDocument } from './preconditions.js';
import type { Call } from './route.js';
import { conceal, nextVisibility, seesOwned, type VisibilityRequest } from './visibility.js';

/** Only literal IP addresses can be checked here. Any other is checked when it is connected to. */
async function checkPolledAddresses({ nodes }: DeploymentSpec, outbound: OutboundPolicy): Promise<void> {
  const pace = pacer();
  for (const [node, nodeSpec] of Object.entries(nodes)) {
    await pace();
    for (const { source, spec, path } of sourcesOf(nodeSpec)) {
      for (const template of source?.addresses(spec) ?? []) {
        const url = typeof template === 'string' ? template.replace(/:\{\w+\}/, ':1') : '';
        const refusal = URL.canParse(url) && outbound.refusal(new URL(url).hostname);
        if (refusal) throw new TidemarkError('outbound_refused_error', `nodes.${node}.${path}: ${refusal}`);
      }
    }
  }
}

/** What must hold before this caller creates or updates a deployment. */
export async function vettingFor(call: Call, asked: VisibilityRequest): Promise<Vetting> {
  const secrets = new Map((await call.services.secrets.list(call.tenant)).map((secret) => [secret.key, secret]));
  const usable = new Set([...secrets.values()].filter((secret) => seesOwned(call, secret)).map(({ key }) => key));
  const sign = await signingFor(call, secrets);
  return async (change, { spec, baseDir }) => {
    const before = change.deployment;
    const created = before.revision === 1;
    if (!created && !maySee(call.viewer, before)) conceal(call, 'deployment', before.deployment);
    // Anyone who may deploy may change the bounds and policies of commands that someone else has put there.
    const moved = created || baseDir !== before.baseDir;
    const stored = created ? [] : await change.nodes();
    const code =
      codeIn(spec, moved ? undefined : before.spec) ??
      (moved ? codeAmong(stored) : undefined) ??
      codeInSources(spec, created ? undefined : before.spec);
    if (code) call.demand('run_code', code);
    demandDocument(call.http, before, created);
    const { nodes, groups, notifications } = spec;
    const parts = [...Object.values(nodes), ...Object.values(groups), notifications, declarationsOf(spec).outputs];
    const named = new Set((await mapInTurns(parts, secretKeysIn)).flat());
    const absent = [...named].filter((key) => !usable.has(key)).sort();
    if (absent.length > 0)
      throw new TidemarkError(
        'unknown_deployment_secret_error',
        `it needs secrets that do not exist: ${listNames(absent, 50)}`,
      );
    await checkPolledAddresses(spec, call.services.outbound);
    await change.saveVisibility(nextVisibility(call, before, asked, created));
    await sign(change, { spec, baseDir }, stored);
  };
}
