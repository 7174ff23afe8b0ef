import { availableParallelism } from 'node:os';
import { InvalidArgumentError, program } from 'commander';
import { MUTATIONS } from '../test/world/mutations.mjs';
import { EXEMPTIONS, PROPERTIES } from '../test/world/names.mjs';
import { checkEdits, runWorlds, seedsFrom, tallyOf } from '../test/world/run.mjs';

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
  .option('--undo [names...]', 'undo each safety rule in turn, or those named, and run worlds until one fails')
  .parse()
  .opts();

function summarize(outcomes) {
  const tally = tallyOf(outcomes);
  const faults = Object.keys(tally).flatMap((key) => /^fault (.*)/.exec(key)?.[1] ?? []);
  const list = (kind, names) => names.map((name) => `${name} ${tally[`${kind} ${name}`] ?? 0}`).join(', ');
  console.log(`Faults: ${list('fault', faults.sort()) || 'none'}`);
  console.log(`Checks: ${list('checked', PROPERTIES)}`);
  console.log(`Exemptions: ${list('exempt', EXEMPTIONS)}`);
  const passed = outcomes.filter(({ failure }) => !failure);
  const times = passed.flatMap(({ settledIn }) => (settledIn ? Math.round(settledIn) : [])).sort((a, b) => a - b);
  const at = (share) => times[Math.round((times.length - 1) * share)];
  if (times.length > 0) console.log(`Settled in: median ${at(0.5)} s, 99% ${at(0.99)} s, longest ${at(1)} s`);
  const cpu = outcomes.reduce((sum, outcome) => sum + outcome.cpu, 0) / outcomes.length;
  console.log(`${passed.length} of ${outcomes.length} worlds passed, in ${(cpu * 1000).toFixed(0)} ms of CPU each`);
  return passed.length === outcomes.length;
}

const seeds = options.seed ?? seedsFrom(options.first, options.count);
const jobs = Math.min(options.jobs, seeds.length);

async function simulate() {
  const outcomes = await runWorlds(seeds, {
    jobs,
    show: options.whole ? 'whole' : options.brief ? 'none' : 'failures',
    onOutcome({ seed, failure, story }) {
      if (story) console.log(`${story}\n`);
      else if (failure) console.log(`seed ${seed}: ${failure.property}: ${failure.message}`);
    },
  });
  return summarize(outcomes);
}

/** A failure counts only if the same world passes with the rule in place. */
async function undo(names) {
  const known = MUTATIONS.map(({ name }) => name);
  const unknown = names.find((name) => !known.includes(name));
  if (unknown) program.error(`error: there is no rule "${unknown}"; there are ${known.join(', ')}`);
  const chosen = MUTATIONS.filter(({ name }) => names.length === 0 || names.includes(name));
  await checkEdits(chosen.flatMap(({ edits }) => edits));
  let caught = 0;
  for (const { name, edits } of chosen) {
    const outcomes = await runWorlds(seeds, { jobs, edits, show: 'none', onOutcome: ({ failure }) => !failure });
    const [first] = outcomes.filter(({ failure }) => failure).sort((a, b) => a.seed - b.seed);
    if (!first) {
      console.log(`${name}: missed in ${outcomes.length} worlds`);
      continue;
    }
    const { seed, failure } = first;
    const [intact] = await runWorlds([seed], { show: 'none' });
    if (intact.failure || failure.property === 'no_error')
      program.error(`error: seed ${seed} says nothing of ${name}: ${(intact.failure ?? failure).message}`);
    console.log(`${name}: caught by seed ${seed}, ${failure.property}: ${failure.message}`);
    caught++;
  }
  console.log(`${caught} of ${chosen.length} were caught`);
  return caught === chosen.length;
}

const passed = options.undo ? await undo(options.undo === true ? [] : options.undo) : await simulate();
if (!passed) process.exitCode = 1;
