// Compiles src/ into a clean dist/, bundles the command and the console, and writes the JSON Schemas.
import { execFileSync } from 'node:child_process';
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import { bundle, licencesOf } from './bundle.mjs';

rmSync('dist', { recursive: true, force: true });
execFileSync('tsc', { stdio: 'inherit' });
await bundle();
chmodSync('dist/cli/main.js', 0o755);

const { SCALING_POLICIES } = await import('../dist/policy/list.js');
const policyTypes = SCALING_POLICIES.map(({ type, template, forecasts }) => ({ type, template, forecasts }));
await build({
  entryPoints: ['main.tsx', 'main.css', 'index.html', 'icon.svg'].map((file) => `src/console/${file}`),
  outdir: 'dist/console',
  loader: { '.html': 'copy', '.svg': 'copy' },
  define: { BUILT_POLICY_TYPES: JSON.stringify(policyTypes) },
  bundle: true,
  minify: true,
  format: 'esm',
  target: ['chrome116', 'firefox124', 'safari17.4'],
  // The bundle holds copies of these, so it carries their licences.
  footer: { js: `/*!\n${licencesOf(['preact', 'uplot'])}*/` },
  logLevel: 'warning',
});

// For editors, which read them from the installed package.
const { jsonSchemaFor } = await import('../dist/schemas/files.js');
for (const kind of ['document', 'groups', 'test'])
  writeFileSync(`dist/schemas/${kind}.json`, `${JSON.stringify(jsonSchemaFor(kind), null, 2)}\n`);
