// Runs one part for run.mjs. An error ends it with status 1.
import { PARTS } from './parts.mjs';
import { NotInstalled } from './peers.mjs';

const [name, ...options] = process.argv.slice(2);
const [file, part] = PARTS[name];
try {
  console.log((await (await import(`./${file}`))[part](...options)).join('\n'));
} catch (error) {
  // CI installs every peer, so there a skip would hide a part that has stopped running.
  if (!(error instanceof NotInstalled) || process.env.CI) throw error;
  console.log(`${name}: skipped, as ${error.message}`);
}
