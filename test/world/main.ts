import { createHash } from 'node:crypto';
import { Process } from './process.js';
import { describe, shrink } from './report.js';
import { drawScenario } from './scenario.js';
import { World } from './world.js';

/* The bundle's entry. It runs each seed that its parent process sends, and answers with the outcome. */

async function outcomeOf({ seed, show }) {
  const scenario = drawScenario(seed);
  const before = process.cpuUsage();
  const { timeline, ...outcome } = await new World(scenario).run();
  const { user, system } = process.cpuUsage(before);
  const digest = createHash('sha1').update(JSON.stringify(timeline)).digest('hex');
  let story: string | undefined;
  if (show === 'whole') story = await describe(scenario, Infinity);
  else if (show === 'failures' && outcome.failure)
    story = await describe(await shrink(scenario, outcome.failure.property));
  return { seed, ...outcome, digest, story, cpu: (user + system) / 1e6 };
}

process.on('unhandledRejection', (error) => Process.current.world.check('no_error', false, () => error.stack));
process.on('message', async (request) => process.send(await outcomeOf(request)));
process.send('ready');
