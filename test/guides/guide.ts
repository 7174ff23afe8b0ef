import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, tempDir } from '../support/basics.js';
import { MAIN, run } from '../support/cli.js';

/**
 * A page of docs/guides, set up as its reader would: each block with `title="NAME"` after its language is saved in `dir`.
 * @param swaps Text to replace in every block, such as a fixed port with a free one. Each must be in the page.
 */
export function openGuide(page: string, swaps: Record<string, string | number> = {}) {
  let text = readFileSync(join(ROOT, 'docs/guides', page), 'utf8');
  for (const [from, to] of Object.entries(swaps)) {
    if (!text.includes(from)) throw new Error(`${page} does not have "${from}"`);
    text = text.replaceAll(from, () => String(to));
  }
  const blocks = [...text.matchAll(/^```(\w*)(?: title="(.+)")?\n([\s\S]*?)^```$/gm)];
  const [dir, bin] = [tempDir(), tempDir()];
  for (const [, , title, content] of blocks) if (title) writeFileSync(join(dir, title), content);
  const addCommand = (name: string, line: string) =>
    writeFileSync(join(bin, name), `#!/bin/sh\n${line}\n`, { mode: 0o755 });
  addCommand('tidemark', `exec '${process.execPath}' '${MAIN}' "$@"`);
  const commands = blocks.filter(([, language, title]) => language === 'sh' && !title).map((block) => block[3]);

  return {
    dir,
    addCommand,
    /** Runs in `dir` the one `sh` block that has these words, against a server. Returns its output, or throws. */
    async follow(words: string, server: { home: string; url: string }, variables = {}) {
      const found = commands.filter((block) => block.includes(words));
      if (found.length !== 1) throw new Error(`${found.length} blocks of ${page} have "${words}"`);
      const env = {
        PATH: `${bin}:${process.env.PATH}:/usr/sbin`,
        TIDEMARK_HOME: server.home,
        TIDEMARK_URL: server.url,
        ...variables,
      };
      const { code, stdout, stderr } = await run('/bin/sh', ['-ec', found[0]], { cwd: dir, env });
      if (code !== 0) throw new Error(`this block of ${page} exited with status ${code}:\n${found[0]}${stderr}`);
      return stdout;
    },
  };
}
