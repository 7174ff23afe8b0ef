import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readdir, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { DeploymentSpec } from '../../model/deployment-spec.js';
import type { DeploymentRecord } from '../../model/records.js';
import type { Store } from '../../store/store.js';
import type { Problem } from '../../util/errors.js';
import type { JsonObject } from '../../util/json.js';
import { type LabelPair, stampLabels } from '../labels.js';
import { onReaderThread } from './jobs.js';
import { type BlueprintRow, Blueprints } from './stored.js';

export interface Upload {
  tenant: string;
  id: string;
  archive: Uint8Array;
  mainFile: string;
  /** Goes before the names of files in problems. */
  label: string | undefined;
  labels: LabelPair[];
  by: string;
  private: boolean;
  /** Called with the first part that runs code, and throws. Absent where the uploader has `run_code`. */
  vetCode: ((code: string) => void) | undefined;
}

const DRAFT = 'draft-';
/** A draft this old was left by a crash. */
const DRAFT_MS = 3600_000;

/** Uploaded blueprints, and this machine's unpacked copies of them, which can always be made again. */
export class BlueprintLibrary {
  readonly stored: Blueprints;
  private readonly unpacking = new Map<string, Promise<void>>();

  constructor(
    store: Store,
    private readonly root: string,
    private readonly bindingsFile: string | undefined,
  ) {
    this.stored = new Blueprints(store.db);
  }

  async upload(
    { tenant, id, archive, mainFile, label, labels, by, vetCode, private: isPrivate }: Upload,
    now: number,
  ): Promise<{ row: BlueprintRow; warnings: Problem[] }> {
    const { bindingsFile } = this;
    const given = { archive, id, mainFile, label, bindingsFile, findCode: vetCode !== undefined };
    const found = await this.inDraft((folder) => onReaderThread(tenant, 'inspect', { ...given, folder }));
    if (found.code) vetCode?.(found.code);
    const row: BlueprintRow = {
      tenant,
      id,
      upload: randomUUID(),
      main_file: found.mainFile,
      private: Number(isPrivate),
      digest: found.digest,
      description: found.description?.replaceAll('\0', '') ?? null,
      plan: found.plan,
      labels: JSON.stringify(stampLabels([...found.labels, ...labels], by, now)),
      created_at: now,
      created_by: by,
    };
    await this.stored.add(row, Buffer.from(found.packed));
    return { row, warnings: found.warnings };
  }

  /** The deployment that a blueprint makes with these inputs. */
  async instantiate(
    row: BlueprintRow,
    deployment: string,
    inputs: JsonObject,
  ): Promise<{ spec: DeploymentSpec; labels: LabelPair[]; warnings: Problem[] }> {
    const source = { folder: await this.unpacked(row), mainFile: row.main_file, bindingsFile: this.bindingsFile };
    const given = { ...source, deployment, inputs: JSON.stringify(inputs) };
    return JSON.parse(await onReaderThread(row.tenant, 'instantiate', given));
  }

  /** Where a deployment's scripts and resources are. */
  async folderOf({ tenant, blueprint, baseDir }: DeploymentRecord): Promise<string> {
    return blueprint === undefined ? (baseDir ?? '.') : this.unpacked(await this.stored.get(tenant, blueprint));
  }

  async delete(tenant: string, id: string): Promise<BlueprintRow> {
    const row = await this.stored.delete(tenant, id);
    await this.sweep();
    return row;
  }

  private async inDraft<T>(use: (draft: string) => Promise<T>): Promise<T> {
    await mkdir(this.root, { recursive: true, mode: 0o700 });
    const draft = await mkdtemp(join(this.root, DRAFT));
    try {
      return await use(draft);
    } finally {
      await rm(draft, { recursive: true, force: true });
    }
  }

  private async unpacked(row: BlueprintRow): Promise<string> {
    const folder = join(this.root, row.upload);
    if (existsSync(folder)) return folder;
    const work = this.unpacking.get(folder) ?? this.unpack(row, folder).finally(() => this.unpacking.delete(folder));
    this.unpacking.set(folder, work);
    await work;
    return folder;
  }

  private async unpack(row: BlueprintRow, folder: string): Promise<void> {
    const archive = await this.stored.archive(row);
    await this.inDraft(async (draft) => {
      await onReaderThread(row.tenant, 'unpack', { archive, folder: draft });
      await rename(draft, folder).catch((error: unknown) => {
        // Another process that shares the data folder may have been quicker.
        if (!existsSync(folder)) throw error;
      });
    });
    await this.sweep();
  }

  /** Removes the copies of blueprints that this or any other replica has deleted. */
  private async sweep(): Promise<void> {
    // Listed first, so that a copy made in between is not taken for a deleted one's.
    const names = existsSync(this.root) ? await readdir(this.root) : [];
    const uploads = await this.stored.uploads();
    for (const name of names.filter((each) => !uploads.has(each))) {
      const path = join(this.root, name);
      const inUse =
        name.startsWith(DRAFT) &&
        (await stat(path).then(
          ({ mtimeMs }) => Date.now() - mtimeMs < DRAFT_MS,
          () => true,
        ));
      if (!inUse) await rm(path, { recursive: true, force: true });
    }
  }
}
