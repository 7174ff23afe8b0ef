import { availableParallelism } from 'node:os';
import { InvalidArgumentError, program } from 'commander';
import { runWorlds, seedsFrom, tallyOf } from '../test/world/run.mjs';

function whole(text) {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError('It must be a whole number from 1 to 999999999.');
  return Number(text);
}

const options = program
  .name('npm run simulate --')
  .description('Runs Tidemark in simulated worlds of an hour each, and judges it by their truth.')
  .option('--count <n>', 'how many worlds', whole, 1000)
  .option('--first <seed>', 'the first seed', whole, 1)
  .option('--jobs <n>', 'how many processes', whole, availableParallelism())
  .option('--seed <seeds...>', 'only these worlds', (text, seeds = []) => [...seeds, whole(text)])
  .option('--whole', "print each world's whole timeline, whether or not it fails")
  .option('--brief', 'print one line for a failure, and do not shrink it')
  .parse()
  .opts();

function summarize(outcomes) {
  const tally = Object.entries(tallyOf(outcomes)).sort(([a], [b]) => a.localeCompare(b));
  for (const [kind, title] of Object.entries({ fault: 'Faults', checked: 'Checks', exempt: 'Exemptions' })) {
    const counts = tally.filter(([key]) => key.startsWith(kind)).map(([key, count]) => `${key.split(' ')[1]} ${count}`);
    console.log(`${title}: ${counts.join(', ') || 'none'}`);
  }
  const passed = outcomes.filter(({ failure }) => !failure);
  const times = passed.map(({ settledIn }) => Math.round(settledIn)).sort((a, b) => a - b);
  const at = (share) => times[Math.round((times.length - 1) * share)];
  if (times.length > 0) console.log(`Settled in: median ${at(0.5)} s, 99% ${at(0.99)} s, longest ${at(1)} s`);
  const cpu = outcomes.reduce((sum, outcome) => sum + outcome.cpu, 0) / outcomes.length;
  console.log(`${passed.length} of ${outcomes.length} worlds passed, in ${(cpu * 1000).toFixed(0)} ms of CPU each`);
  return passed.length === outcomes.length;
}

const seeds = options.seed ?? seedsFrom(options.first, options.count);
const outcomes = await runWorlds(seeds, {
  jobs: Math.min(options.jobs, seeds.length),
  show: options.whole ? 'whole' : options.brief ? 'none' : 'failures',
  onOutcome({ seed, failure, story }) {
    if (story) console.log(`${story}\n`);
    else if (failure) console.log(`seed ${seed}: ${failure.property}: ${failure.message}`);
  },
});
if (!summarize(outcomes)) process.exitCode = 1;
