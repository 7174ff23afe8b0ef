import * as z from 'zod';
import { takeOver } from '../../control/take-over.js';
import type { Explanation } from '../../model/explanation.js';
import { codeAmong } from '../../model/running-code.js';
import { mapping } from '../../model/schema-parts.js';
import { route } from '../declare.js';
import { demandDocument } from '../preconditions.js';
import { takenOverResource } from '../resources.js';
import { API, type Route } from '../route.js';
import { topologyOf } from '../topology-view.js';

/** What would keep a node from following its load once it is live. */
function idlePolicies({ node_id, policies, dry_runs }: Explanation): string[] {
  const blind = policies.filter(({ value, dry_run, guard }) => value === null && !dry_run && !guard);
  return [
    ...blind.map(({ name, metric }) => `${node_id}: ${name} has no value of ${metric} yet, so it cannot act`),
    ...dry_runs.map(({ group }) => `${node_id}: group "${group}" scales nothing until you remove its dry_run`),
  ];
}

export const takeOverRoute: Route = route(
  'POST',
  `${API}/deployments/:deployment/take-over`,
  "Make a shadow live, from its targets' real counts",
  {
    body: mapping({
      force: z
        .boolean()
        .default(false)
        .describe('Go on though something else may still scale a target, or max would cut one'),
    }),
    reply: takenOverResource,
    conditional: true,
    async handle(call, read) {
      const { force } = await read.body();
      const topology = await topologyOf(call, call.deployment());
      // Its author lent the server's credentials only for reading.
      const code = topology.deployment.spec.shadow && codeAmong(topology.nodes);
      if (code) call.demand('run_code', code);
      const idle = (await call.services.explain(call.deployment())).flatMap(idlePolicies);
      const { nodes, warnings } = await takeOver(call.services, topology, call.by, force, (current) =>
        demandDocument(call.http, current),
      );
      return { id: topology.deployment.deployment, nodes, warnings: [...warnings, ...idle] };
    },
  },
);
