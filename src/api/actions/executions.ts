import { startWorkflow } from '../../control/executions.js';
import { kwargsPart } from '../../model/authorship.js';
import { codeAmong, codeIn } from '../../model/running-code.js';
import { TidemarkError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { asAuthor } from '../authoring.js';
import { presentExecution, presentListedExecution } from '../present.js';
import type { ExecutionResource } from '../resources.js';
import type { Call } from '../route.js';
import { visibleDeployment } from '../visibility.js';

export async function startExecution(
  call: Call,
  deployment: string,
  workflow: string,
  parameters: Record<string, unknown>,
  admission: Parameters<typeof startWorkflow>[3],
): Promise<ExecutionResource> {
  const { services } = call;
  const hasKwargs = Object.keys(parameters.operation_kwargs ?? {}).length > 0;
  const author = hasKwargs ? await asAuthor(call) : undefined;
  const ref = await visibleDeployment(call, deployment);
  if (author) await services.authority.adopt(ref);
  return services.store.change(ref, async (change) => {
    // An operation's inputs become its command's environment and arguments.
    const code = author && (codeIn(change.deployment.spec) ?? codeAmong(await change.nodes()));
    if (code) call.demand('run_code', `operation_kwargs are given, ${code}`);
    const started = await startWorkflow(change, workflow, parameters, admission);
    if (author && code) {
      const wanted = new Set((await change.executions.active()).map(({ id }) => kwargsPart(id)));
      const parts = [...(await change.authors.all(ref)).keys()];
      await change.authors.forget(
        ref,
        parts.filter((part) => part.startsWith(kwargsPart('')) && !wanted.has(part)),
      );
      await change.authors.set(ref, [kwargsPart(started.id)], author);
    }
    return presentExecution(started, change.deployment.blueprint);
  });
}

export async function findExecution(
  { services: { store }, tenant, viewer }: Call,
  id: string,
): Promise<ExecutionResource> {
  const filters = [{ column: 'id' as const, values: [id] }];
  const [row] = (await store.page('executions', { tenant, viewer, filters, sort: [], size: 1, offset: 0 })).items;
  if (!row) throw new TidemarkError('not_found_error', `there is no execution ${quote(id)}`);
  return presentListedExecution(row);
}
