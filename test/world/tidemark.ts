import { applyDocument } from '../../src/control/apply.js';
import { pause, scaleByHand } from '../../src/control/controls.js';
import { protect } from '../../src/control/protection.js';
import { builtInDrivers, loadCode } from '../../src/drivers/drivers.js';
import { DRIVERS } from '../../src/drivers/list.js';
import { influxFormat, PRECISIONS } from '../../src/ingest/formats/influx.js';
import { parseOtlp } from '../../src/ingest/formats/otlp.js';
import { InProcessQueue } from '../../src/queue/in-process.js';
import { jobsOf } from '../../src/queue/queue.js';
import { unlocated } from '../../src/readers/yaml.js';
import { loadConfig } from '../../src/server/config.js';
import { startEvaluation } from '../../src/server/evaluation.js';
import { Shutdown } from '../../src/server/shutdown.js';
import { KeyRing } from '../../src/store/key-ring.js';
import { openSqlite } from '../../src/store/sqlite.js';
import { Store } from '../../src/store/store.js';
import { Metrics } from '../../src/telemetry/metrics.js';
import { Worker } from '../../src/workflow/worker.js';

/* The only file of the simulation that imports Tidemark's source. */

const REF = { tenant: 'default_tenant', deployment: 'shop' };
const SENDER = { tenant: REF.tenant };
const LINES = influxFormat(PRECISIONS.ms);
/** Only a restart leaves an execution without a worker here, and the first sweep comes at once. */
const SWEEP_SECONDS = 120;
const config = loadConfig({});
const quiet = () => undefined;
const metrics = new Metrics();
// Nobody reads them, and they are written at every tick and push.
for (const metric of metrics.registry.getMetricsAsArray()) Object.assign(metric, { inc: quiet, observe: quiet });
// A world's time does not wait for a module to be read.
await Promise.all([...DRIVERS.values()].map(loadCode));
/** Migrated once, and emptied for each world. */
const database = openSqlite(':memory:');

/** Starts a server on what the last one left in the store, or on an empty store where a document is given. */
export async function startTidemark({ clock, outbound, instanceDriver, history, document, onExecution, onError }) {
  const error = ({ err, cause }, message) => onError(`${message}: ${err?.stack ?? cause}`);
  // The store never fails here, so only an exception in Tidemark's own code interrupts an execution unasked.
  const warn = (fields, message) => /was interrupted|could not reach/.test(message) && error(fields, message);
  const runtime = { clock, metrics, log: { debug: quiet, info: quiet, warn, error } };
  const shutdown = new Shutdown(runtime.log);
  const store = await Store.open(database, clock);
  if (document) await database.db.deleteFrom('deployments').execute();
  await store.claims.releaseAll();

  const queue = new InProcessQueue(runtime.log);
  store.onChange(async (_ref, ready) => {
    clock.noteChange();
    if (ready.length === 0) return;
    for (const { id, workflow, createdBy, parameters } of await store.executions(ready))
      onExecution({ id, workflow, by: createdBy, from: parameters.expected, to: parameters.to });
  });
  store.onChange((ref, ready) => void queue.enqueue(jobsOf(ref, ready)));
  const secrets = store.secrets(new KeyRing(''));
  const builtIn = builtInDrivers({ outbound }, clock, secrets);
  const drivers = (spec, deployment) => (spec.type === 'script' ? instanceDriver : builtIn(spec, deployment));
  const backends = { me: { id: 'server', shared: false }, store, secrets, outbound, queue };
  const { intake, catalog, explain, samples } = await startEvaluation(
    config,
    backends,
    history,
    drivers,
    runtime,
    shutdown,
  );
  const worker = new Worker(
    { store, secrets, clock, metrics, drivers, templates: { linksThatRun: () => [] } },
    {
      id: 'server',
      queue,
      concurrency: config.concurrency,
      drain: 0,
      sweep: { clock, seconds: SWEEP_SECONDS },
      admitted: () => true,
      tidy: async () => {},
    },
    // Its claims are renewed by this clock, and no other worker is there to take them.
    { ...runtime, clock: { sleep: (seconds, signal) => clock.nap(seconds, signal) } },
  );
  shutdown.add(() => worker.stop());
  if (document)
    await applyDocument(store, REF, { input: unlocated(document, 'world'), by: 'operator', vet: quiet }, clock.now());

  return {
    pushLines: (text) => intake.pushLines(SENDER, LINES, Buffer.from(text)),
    pushOtlp: (request) => intake.push(SENDER, parseOtlp, { request, part: 'points' }),
    setInstances: (count, pinFor) =>
      store.change(REF, (change) =>
        scaleByHand(change, 'web', () => count, {}, { by: 'operator', queue: true, for: pinFor }),
      ),
    pause: (only, length) => store.change(REF, (change) => pause(change, 'web', only, { by: 'operator', for: length })),
    protect: (instance, length) =>
      store
        .change(REF, (change) => protect(change, { instance, by: 'operator', own: false, for: length }))
        .catch((error) => (/^(conflict|not_found)_error$/.test(error.code) ? undefined : Promise.reject(error))),
    isExecuting: () => catalog.get(REF)?.nodes[0].heldBy !== undefined,
    /** What `tidemark status` shows. */
    status: async () => ({ ...(await explain(REF))[0], unmatched: (await samples(REF.tenant)).unmatched }),
    async lastDecision() {
      const rows = database.db.selectFrom('decisions').selectAll().where('execution_id', 'is not', null);
      const { from_count, to_count, reasons } = (await rows.execute()).at(-1);
      const messages = JSON.parse(reasons).map(({ message }) => message);
      return `${from_count} to ${to_count}: ${messages.join('. ')}`;
    },
    stop: () => shutdown.run(),
  };
}
