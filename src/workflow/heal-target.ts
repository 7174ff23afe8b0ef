import type { CountDriver } from '../drivers/driver.js';
import type { HealParameters, NodeRecord } from '../model/records.js';
import { failureOf, type Run } from './run.js';

/** Has a count driver's target replace one of its instances. Returns the failure. */
export function healTarget(
  run: Run,
  driver: CountDriver,
  { node, spec }: NodeRecord,
  { instance, diagnose_value: diagnosis }: HealParameters,
): Promise<string | undefined> {
  const { signal } = run;
  return failureOf(async () => {
    await run.step('plan', async (change) => {
      const message = `healing ${instance}; diagnosis: ${diagnosis}`;
      await run.event(change, { type: 'workflow_node_event', node, instance, message });
      return true;
    });
    // The replacement may bear the same name, so a resumed heal must not mark it again.
    if (!run.recorded('marked'))
      await run.withRetries({ node, instance, operation: 'mark_unhealthy' }, spec, signal, async () =>
        driver.markUnhealthy?.(instance, signal),
      );
    // Whatever is next listed under its name is new, and gets its time to start.
    await run.step('marked', async (change) => {
      const current = await change.node(node);
      const [ready, unready] = [current.state.ready, current.state.unready].map((names) =>
        names?.filter((name) => name !== instance),
      );
      await change.saveNode({ ...current, state: { ...current.state, ready, unready } });
      return true;
    });
    await run.withRetries({ node, instance, operation: 'replace' }, spec, signal, async () =>
      driver.replaceUnhealthy?.(signal),
    );
  });
}
