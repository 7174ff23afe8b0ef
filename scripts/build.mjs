// Compiles src/ into a clean dist/, marks the command executable, and bundles the console.
import { execFileSync } from 'node:child_process';
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';

rmSync('dist', { recursive: true, force: true });
execFileSync('tsc', { stdio: 'inherit' });
chmodSync('dist/cli/main.js', 0o755);

// The bundle holds copies of these, so it carries their licences.
const licences = ['preact', 'uplot'].map((name) => `${name}:\n${readFileSync(`node_modules/${name}/LICENSE`, 'utf8')}`);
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
  footer: { js: `/*!\n${licences.join('\n')}*/` },
  logLevel: 'warning',
});

// For editors, which read them from the installed package.
const { jsonSchemaFor } = await import('../dist/schemas/files.js');
for (const kind of ['document', 'groups', 'test'])
  writeFileSync(`dist/schemas/${kind}.json`, `${JSON.stringify(jsonSchemaFor(kind), null, 2)}\n`);
