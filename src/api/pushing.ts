import type { Sender } from '../ingest/push.js';
import type { Hold } from '../ingest/push-load.js';
import type { Call } from './route.js';

/** The only one that an agent's token may push to. */
function deploymentOf(principal: Call['principal']): string | undefined {
  return principal?.kind === 'agent' ? principal.deployment : undefined;
}

/** Runs a push, unless the server is overloaded. */
export function admitPush<T>(
  { http, services, tenant, principal }: Call,
  push: (hold: Hold) => Promise<T>,
): Promise<T> {
  return services.intake.load.admit({ tenant, deployment: deploymentOf(principal) }, http.request.length ?? 0, push);
}

export async function senderOf({ services, principal, tenant, viewer }: Call): Promise<Sender> {
  await services.catchUp();
  return { tenant, viewer, within: deploymentOf(principal) };
}
