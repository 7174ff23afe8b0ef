import * as z from 'zod';
import { takeOver } from '../../control/take-over.js';
import type { Explanation } from '../../model/explanation.js';
import { codeAmong } from '../../model/running-code.js';
import { mapping } from '../../model/schema-parts.js';
import { route } from '../declare.js';
import { takenOverResource } from '../resources.js';
import { API, type Route } from '../route.js';
import { topologyOf } from '../topology-view.js';

function blindPolicies({ node_id, policies }: Explanation): string[] {
  return policies
    .filter(({ value, dry_run, guard }) => value === null && !dry_run && !guard)
    .map(({ name, metric }) => `${node_id}: ${name} has no value of ${metric} yet, and cannot follow the load without`);
}

export const takeOverRoute: Route = route(
  'POST',
  `${API}/deployments/:deployment/take-over`,
  "Make a shadow live, from its targets' real counts",
  {
    body: mapping({
      force: z.boolean().default(false).describe('Go on though something else may still scale a target'),
    }),
    reply: takenOverResource,
    async handle(call, read) {
      const { force } = await read.body();
      const topology = await topologyOf(call, call.deployment());
      // Its author lent the server's credentials only for reading.
      const code = topology.deployment.spec.shadow && codeAmong(topology.nodes);
      if (code) call.demand('run_code', code);
      const blind = (await call.services.explain(call.deployment())).flatMap(blindPolicies);
      const { nodes, warnings } = await takeOver(call.services, topology, call.by, force);
      return { id: topology.deployment.deployment, nodes, warnings: [...warnings, ...blind] };
    },
  },
);
