import { onTestFinished } from 'vitest';
import { loadConfig } from '../../src/server/config.js';
import { type RunningServer, startServer } from '../../src/server/server.js';
import { seedAdmin } from './admin.js';
import { Api, PASSWORD } from './api.js';
import { tempDir, until } from './basics.js';
import { ManualClock } from './clock.js';
import { IN_PRODUCTION, productionSettings } from './production.js';

/** A real server in this process, on a clock that the test moves. */
export class TestServer extends Api {
  clock = new ManualClock();
  dataDir = tempDir();
  server: RunningServer;

  constructor(private settings) {
    super();
  }

  async start() {
    const config = loadConfig({
      data_dir: this.dataDir,
      port: 0,
      log_level: process.env.TIDEMARK_LOG_LEVEL ?? 'silent',
      ...this.settings,
    });
    // Where the database cannot be used, it is for the server to say so.
    if (!this.server) await seedAdmin(config, this.clock).catch(() => undefined);
    this.server = await startServer(config, { adminPassword: PASSWORD, clock: this.clock });
    this.url = this.server.url;
    await this.server.settled();
  }

  async restart(downFor = 0) {
    await this.server.stop();
    await this.clock.advance(downFor);
    await this.start();
  }

  /** Pushes { instance: value or { metric: value } } for shop/web; `_` is the node itself. */
  push(values) {
    const samples = Object.entries(values).flatMap(([instance, metrics]) =>
      Object.entries(typeof metrics === 'number' ? { cpu: metrics } : metrics).map(([metric, value]) => ({
        deployment: 'shop',
        node: 'web',
        instance: instance === '_' ? undefined : instance,
        metric,
        value,
      })),
    );
    return this.ok('POST', '/metrics', samples);
  }

  /** One second: the engine evaluates, and what it decided is recorded. Executions may still be running. */
  async tick() {
    await this.server.settled();
    await this.clock.advance(1);
    await this.server.settled();
  }

  idle() {
    return until(
      async () =>
        (await this.list('executions', 'status=pending&status=started&status=queued&status=cancelling')).length === 0,
      'executions to end',
    );
  }

  /** Each second: pushes `values`, evaluates, and lets executions end. */
  async run(seconds: number, values = {}) {
    for (let second = 0; second < seconds; second++) {
      await this.push(values);
      await this.tick();
      await this.idle();
    }
  }

  /** Moves the clock on until something outside it has happened. */
  tickUntil(check) {
    return until(async () => (await check()) || this.tick(), String(check));
  }
}

export async function startTestServer(settings = {}) {
  const server = new TestServer({ ...(IN_PRODUCTION && (await productionSettings())), ...settings });
  await server.start();
  onTestFinished(() => server.server.stop());
  return server;
}
