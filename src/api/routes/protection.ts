import * as z from 'zod';
import { type ProtectionRequest, protect, unprotect } from '../../control/protection.js';
import { mapping, positiveDuration } from '../../model/schema-parts.js';
import { TidemarkError } from '../../util/errors.js';
import { route } from '../declare.js';
import { shortText } from '../fields.js';
import { PROTECTION } from '../permissions.js';
import { presentProtection } from '../present.js';
import { protectionResource } from '../resources.js';
import type { Call, Route } from '../route.js';

const LONGEST_NAME = 256;

const query = z.object({ node_id: z.string().optional().describe('For an instance that no target lists') });

function requestOf({ param, by, principal }: Call, node: string | undefined): ProtectionRequest {
  const instance = param('instance');
  if (instance.length > LONGEST_NAME)
    throw new TidemarkError('bad_parameters_error', `an instance's name has at most ${LONGEST_NAME} characters`);
  const own = principal?.kind === 'agent';
  return { instance, node, own, by: own ? instance : by };
}

export const protectionRoutes: Route[] = [
  route('PUT', PROTECTION, "Protect an instance from scale-in. The instance's own token may do so too.", {
    query,
    body: mapping({
      for: positiveDuration.optional().describe("Default: until it is lifted, or an hour with the instance's token"),
      reason: shortText.optional(),
    }),
    reply: protectionResource,
    async handle(call, read) {
      const request = { ...requestOf(call, read.query().node_id), ...(await read.body()) };
      return presentProtection(
        ...(await call.services.store.change(call.deployment(), (change) => protect(change, request))),
      );
    },
  }),
  route('DELETE', PROTECTION, "Lift an instance's protection", {
    query,
    reply: z.object({ lifted: z.boolean().describe('False where it had none') }),
    async handle(call, read) {
      const request = requestOf(call, read.query().node_id);
      return { lifted: await call.services.store.change(call.deployment(), (change) => unprotect(change, request)) };
    },
  }),
];
