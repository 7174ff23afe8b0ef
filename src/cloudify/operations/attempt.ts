import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { FatalDriverError } from '../../drivers/driver.js';
import type { Host } from '../../drivers/launch.js';
import { runFolder, sizeOf } from '../../drivers/log-files.js';
import { Masker } from '../../model/masking.js';
import type { DeploymentRecord, InstanceRecord } from '../../model/records.js';
import type { Clock } from '../../util/clock.js';
import type { Json, JsonObject } from '../../util/json.js';
import { truncate } from '../../util/text.js';
import { concatText, evaluateEach, type FunctionScope } from '../intrinsics.js';
import type { Places } from './machine.js';
import type { BlueprintCall } from './plan.js';

/** Twice what is kept of a line of output. To mask megabytes at once would hold up the server. */
const LONGEST_MASKED = 16 * 1024;
const LONGEST_EXPLANATION = 2000;

export interface OperationHost extends Host {
  blueprintFolder(deployment: DeploymentRecord): Promise<string>;
  /** Default: ~/.ssh/known_hosts. */
  knownHostsFile: string | undefined;
  /** Where the Graphite listener is reached, if there is one that feeds this tenant. */
  graphite(tenant: string): { host: string; port: number } | undefined;
}

export type AttemptResult =
  { kind: 'returns'; value: Json } | { kind: 'abort' | 'retry' | 'fail'; message: string; after?: number };

/** What a restarted server needs to take an attempt up again. */
interface Progress {
  /** Absent before the job is prepared, and once it is tidied away. */
  places?: Places;
  /** Bytes of output read, and characters logged. */
  read: number;
  logged: number;
  /** What the script has declared so far. */
  declared?: AttemptResult;
  outcome?: AttemptResult;
}

/** One attempt at an operation: its inputs, the secrets it has read, and its record in the data folder. */
export class Attempt {
  readonly folder: string;
  readonly scope: FunctionScope;
  progress: Progress = { read: 0, logged: 0 };
  private readonly secrets = new Map<string, string>();
  private readonly masker = new Masker();
  private token: Promise<string> | undefined;
  private evaluated: Promise<JsonObject> | undefined;

  constructor(
    readonly call: BlueprintCall,
    readonly host: OperationHost,
    readonly clock: Clock,
  ) {
    const { graph, instance, link, executionId, key, attempt } = call;
    this.folder = resolve(runFolder(host.dataDir, executionId), `${key}.${attempt}`);
    this.scope = {
      graph,
      self: instance,
      source: link?.source,
      target: link?.target,
      secret: (name) => this.secret(name),
    };
  }

  inputs(): Promise<JsonObject> {
    const { spec, overrides } = this.call;
    const declared = Object.entries(spec.inputs).filter(([name]) => !Object.hasOwn(overrides, name));
    this.evaluated ??= evaluateEach(Object.fromEntries(declared), this.scope).then((inputs) => ({
      ...inputs,
      ...overrides,
    }));
    return this.evaluated;
  }

  /** Kept, since making a second token would revoke the first. */
  pushToken(): Promise<string> {
    this.token ??= this.call.pushToken();
    return this.token;
  }

  /** The newest record of an instance. */
  current(instance: InstanceRecord): InstanceRecord {
    return this.call.graph.instance(instance.instance) ?? instance;
  }

  /** Where a node's own properties are evaluated. */
  scopeOf(self: InstanceRecord): FunctionScope {
    return { graph: this.scope.graph, secret: this.scope.secret, self };
  }

  /** Text is masked before it is shortened, since half a secret would not be recognised later. */
  masked(text: string): string {
    return this.knowingMasker().mask(truncate(text, LONGEST_MASKED));
  }

  /** For a text that must stay whole. */
  maskedInTurns(text: string): Promise<string> {
    return this.knowingMasker().maskInTurns(text);
  }

  /** A script's own words for why it ends, fit to be stored. */
  explanation(message: Json): string {
    return truncate(this.masked(concatText(message)), LONGEST_EXPLANATION);
  }

  /** A script may return, abort or ask for a retry once. The same call, repeated after a crash, counts once. */
  declare(result: AttemptResult): void {
    const { declared } = this.progress;
    const twice = declared && JSON.stringify(declared) !== JSON.stringify(result);
    const message = 'a script may call only one of returns, abort-operation and retry-operation, once';
    this.save({ declared: twice ? { kind: 'abort', message } : result });
    if (twice) throw new FatalDriverError(message);
  }

  /** Writes the progress to disk, with each secret's value replaced by its index in the list of keys. */
  save(change: Partial<Progress>): void {
    Object.assign(this.progress, change);
    const { declared, outcome, ...rest } = this.progress;
    const values = [...this.secrets.values()].map(inJson);
    const hide = (text: string, index = 0): Json => {
      const value = values[index];
      if (value === undefined) return text;
      return value && text.includes(value)
        ? text
            .split(value)
            .map((part) => hide(part, index + 1))
            .flatMap((part, at) => (at ? [index, part] : [part]))
        : hide(text, index + 1);
    };
    const verdicts = hide(JSON.stringify({ declared, outcome }));
    const file = join(this.folder, 'progress');
    mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    writeFileSync(`${file}.new`, JSON.stringify({ ...rest, secrets: [...this.secrets.keys()], verdicts }));
    renameSync(`${file}.new`, file);
  }

  /** Reads the earlier worker's secrets again, so that they are still masked. */
  async restore(): Promise<void> {
    const file = join(this.folder, 'progress');
    if (sizeOf(file) === 0) return;
    const { secrets, verdicts, ...rest } = JSON.parse(readFileSync(file, 'utf8')) as Progress & {
      secrets: string[];
      verdicts: Json;
    };
    const values: string[] = [];
    for (const key of secrets) {
      const value = await this.call.secret(key).catch((error: unknown) => {
        if (error instanceof FatalDriverError) return '***';
        throw error;
      });
      this.secrets.set(key, value);
      values.push(inJson(value));
    }
    const text = ([verdicts] as unknown[])
      .flat(values.length + 1)
      .map((part) => (typeof part === 'number' ? values[part] : part));
    this.progress = { ...rest, ...(JSON.parse(text.join('')) as Partial<Progress>) };
  }

  private knowingMasker(): Masker {
    for (const value of this.secrets.values()) this.masker.add(value);
    return this.masker;
  }

  private async secret(key: string): Promise<string> {
    const known = this.secrets.get(key);
    if (known !== undefined) return known;
    const value = await this.call.secret(key);
    this.secrets.set(key, value);
    if (this.progress.places) this.save({});
    await this.knowingMasker().prepare();
    return value;
  }
}

function inJson(text: string): string {
  return JSON.stringify(text).slice(1, -1);
}
