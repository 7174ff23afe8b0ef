import { posix } from 'node:path';
import { unescape as unquote } from 'node:querystring';
import { codeIn } from '../../model/running-code.js';
import { onThread } from '../../readers/thread/thread.js';
import { badParameter, messageOf, type Problem, TidemarkError } from '../../util/errors.js';
import { didYouMean, quote } from '../../util/text.js';
import type { LabelPair } from '../labels.js';
import { digestOf, readArchive, writeArchive } from './archive.js';
import { type Files, withoutTopFolder, writeFiles } from './file-tree.js';

/* The reader thread's work on blueprints. The blueprint reader itself loads on first use. */

const MOST_UNWANTED = 50;

interface BlueprintFolder {
  folder: string;
  mainFile: string;
  bindingsFile: string | undefined;
}

interface Upload extends BlueprintFolder {
  archive: Uint8Array;
  id: string;
  label: string | undefined;
  findCode: boolean;
}

interface Form {
  body: Uint8Array;
  contentType: string;
  wanted: string[];
}

interface Inspection {
  packed: Uint8Array;
  mainFile: string;
  digest: string;
  description: string | undefined;
  plan: string;
  labels: LabelPair[];
  warnings: Problem[];
  /** The first part that runs code, where that was asked for. */
  code: string | undefined;
}

async function filesIn({ buffer, byteOffset, byteLength }: Uint8Array): Promise<Files> {
  return withoutTopFolder(await readArchive(Buffer.from(buffer, byteOffset, byteLength)));
}

function findMainFile(files: Files, given: string): string {
  // Cloudify's client percent-encodes the name twice.
  const found = [given, unquote(given)].map((name) => posix.normalize(name)).find((name) => files.has(name));
  if (found !== undefined) return found;
  const candidates = [...files.keys()].filter((path) => /\.ya?ml$/.test(path)).slice(0, 1000);
  badParameter(`application_file_name: the archive has no ${quote(given)}${didYouMean(given, candidates)}`);
}

export const BLUEPRINT_JOBS = {
  /** As Cloudify's client 7 sends an upload: `params` in JSON, and `blueprint_archive`. Only a little of the unwanted goes back. */
  async form({
    body,
    contentType,
    wanted,
  }: Form): Promise<{ params: string; unwanted: Record<string, string>; archive: Uint8Array }> {
    try {
      const form = await new Response(new Uint8Array(body), { headers: { 'content-type': contentType } }).formData();
      const [params, file] = [form.get('params') ?? '{}', form.get('blueprint_archive')];
      if (typeof file === 'string') throw new Error('blueprint_archive must be a file');
      const given = { ...JSON.parse(typeof params === 'string' ? params : await params.text()) };
      const kept = wanted.filter((key) => key in given).map((key) => [key, given[key]]);
      const others = Object.keys(given)
        .filter((key) => !wanted.includes(key) && given[key] !== null)
        .slice(0, MOST_UNWANTED);
      return {
        params: JSON.stringify(Object.fromEntries(kept)),
        unwanted: Object.fromEntries(others.map((key) => [key, JSON.stringify(given[key]).slice(0, 100)])),
        archive: new Uint8Array(file ? await file.arrayBuffer() : new ArrayBuffer(0)),
      };
    } catch (error) {
      badParameter(`the form cannot be read: ${messageOf(error)}`);
    }
  },

  async unpack({ archive, folder }: { archive: Uint8Array; folder: string }): Promise<void> {
    await writeFiles(await filesIn(archive), folder);
  },

  /** Repacks an uploaded archive, unpacks it into `folder`, and reads the blueprint there. */
  async inspect({ archive, id, folder, label, bindingsFile, findCode, ...given }: Upload): Promise<Inspection> {
    const { instantiate, readBlueprint } = await import('../blueprint/read.js');
    const { declaredLabels } = await import('../blueprint/declared-labels.js');
    const packed = await writeArchive(await filesIn(archive), id);
    // What is stored is read back as a worker will read it, since the top folder counts toward the limits too.
    const files = await filesIn(packed);
    const mainFile = findMainFile(files, given.mainFile);
    await writeFiles(files, folder);
    const blueprint = readBlueprint(folder, mainFile, { bindingsFile, label });
    let code: string | undefined;
    try {
      if (findCode) code = codeIn(instantiate(blueprint, 'upload', {}, { lenient: true }).spec);
    } catch (error) {
      // A blueprint that cannot be checked without its inputs passes here. It is checked again when a deployment is created.
      if (!(error instanceof TidemarkError)) throw error;
    }
    const { description, inputs, nodes } = blueprint;
    const { labels, warnings } = declaredLabels(blueprint, 'blueprint_labels');
    warnings.unshift(...blueprint.warnings);
    const plan = JSON.stringify({ description, inputs, nodes: nodes.map((name) => ({ id: name, name })) });
    return { packed, mainFile, digest: digestOf(files, mainFile), description, plan, labels, warnings, code };
  },

  async instantiate(given: BlueprintFolder & { deployment: string; inputs: string }): Promise<string> {
    const { instantiate, readBlueprint } = await import('../blueprint/read.js');
    const { declaredLabels } = await import('../blueprint/declared-labels.js');
    const blueprint = readBlueprint(given.folder, given.mainFile, { bindingsFile: given.bindingsFile });
    const { spec, warnings } = instantiate(blueprint, given.deployment, JSON.parse(given.inputs));
    const declared = declaredLabels(blueprint, 'labels', spec.blueprint?.inputs);
    return JSON.stringify({ spec, labels: declared.labels, warnings: [...warnings, ...declared.warnings] });
  },
};

export const onReaderThread = onThread(BLUEPRINT_JOBS);
