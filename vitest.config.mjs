import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

// No test replaces a module, so files may share a worker and load the source once.
const common = { isolate: false, setupFiles: ['test/support/setup.ts'], testTimeout: 180_000, hookTimeout: 180_000 };
const CHAOS = 'test/cluster/chaos.test.ts';
/** To repeat every end-to-end file on PostgreSQL and Redis takes minutes, so only `npm run test:long` does. */
const ON_SERVERS = process.env.TIDEMARK_TEST_LONG
  ? '*'
  : '{api,blueprints,controls,invariants,maintenance,policies,samples}';
/** These need servers that take minutes to build, which `npm run test:platforms` starts. */
const LEFT_OUT = process.env.TIDEMARK_TEST_PLATFORMS ? [CHAOS] : [CHAOS, 'test/platforms/*.test.ts'];

/** Begun last, these would run on alone while the other workers stand idle. */
const LONGEST = /\/(?:crash|commands|blueprints|replicas|demo|world)\.test\.ts$/;

class LongestFirst extends BaseSequencer {
  async sort(files) {
    const isLong = ({ moduleId }) => Number(LONGEST.test(moduleId));
    return (await super.sort(files)).sort((a, b) => isLong(b) - isLong(a));
  }
}

export default defineConfig({
  test: {
    globalSetup: ['test/support/shared-servers.ts'],
    // Most tests wait on other processes, so a few run at once even on two cores.
    maxWorkers: 4,
    sequence: { sequencer: LongestFirst },
    projects: [
      { test: { ...common, name: 'default', include: ['test/**/*.test.ts'], exclude: LEFT_OUT } },
      {
        test: {
          ...common,
          name: 'production',
          include: [`test/e2e/${ON_SERVERS}.test.ts`],
          env: { TIDEMARK_TEST_MODE: 'production' },
        },
      },
      // It fills the machine by itself, so it runs last and alone.
      { test: { ...common, name: 'chaos', include: [CHAOS], sequence: { groupOrder: 1 } } },
    ],
  },
});
