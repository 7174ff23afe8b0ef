// Joins the compiled modules into a few files in dist/bundle/. Finding and linking them one by one is half of a start.
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, relative, resolve, sep } from 'node:path';
import { build } from 'esbuild';

const FOLDER = 'dist/bundle';
/** These become pointers into the bundle, so that the command and a plug-in's `import 'tidemark'` share one copy. */
const ENTRIES = {
  cli: 'dist/cli/main.js',
  index: 'dist/index.js',
  reader: 'dist/readers/thread/main.js',
  pages: 'dist/net/pages/main.js',
};
/** Tests of crashes reach into a running server through these. */
const SEAMS = { store: 'dist/store/store.js', change: 'dist/store/change.js' };
/** Each has hundreds of files. */
const JOINED_PACKAGES = ['kysely', 'zod'];

const pathFrom = (folder, file) => `./${relative(folder, file).replaceAll(sep, '/')}`;

function setup(builder) {
  builder.onResolve({ filter: /^[^./]/ }, ({ kind, path }) =>
    kind === 'entry-point' || JOINED_PACKAGES.includes(path) ? undefined : { external: true },
  );
  // A module still finds its neighbours from where it was compiled to.
  builder.onLoad({ filter: /\.js$/ }, ({ path }) => {
    if (!path.startsWith(resolve('dist'))) return undefined;
    const url = `new URL(${JSON.stringify(pathFrom(FOLDER, path))}, import.meta.url).href`;
    return { contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', `(${url})`) };
  });
}

export const licencesOf = (packages) =>
  packages.map((name) => `${name}:\n${readFileSync(`node_modules/${name}/LICENSE`, 'utf8')}`).join('\n');

export async function bundle() {
  await build({
    entryPoints: { ...ENTRIES, ...SEAMS },
    outdir: FOLDER,
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    plugins: [{ name: 'tidemark', setup }],
    logLevel: 'warning',
  });
  writeFileSync(`${FOLDER}/LICENSES.txt`, licencesOf(JOINED_PACKAGES));
  for (const [name, file] of Object.entries(ENTRIES)) {
    const shebang = name === 'cli' ? '#!/usr/bin/env node\n' : '';
    writeFileSync(file, `${shebang}export * from '${pathFrom(dirname(file), `${FOLDER}/${name}.js`)}';\n`);
  }
}
