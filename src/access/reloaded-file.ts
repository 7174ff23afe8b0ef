import { statSync } from 'node:fs';
import { LIMITS } from '../model/limits.js';
import { readTextFile } from '../readers/decode.js';
import { type Located, readYaml } from '../readers/yaml.js';
import type { Runtime } from '../telemetry/runtime.js';
import { InvalidInputError, messageOf } from '../util/errors.js';

const CHECK_SECONDS = 1;

/** A YAML file that is read again when it changes. A bad one stops the start; after that the last good one stays. */
export class ReloadedFile<Content> {
  private content: Content;
  private problem: string | undefined;
  private stamp: string;
  private checkedAt: number;

  constructor(
    private readonly file: string,
    private readonly parse: (input: Located) => Content,
    private readonly runtime: Pick<Runtime, 'clock' | 'log'>,
  ) {
    this.stamp = this.currentStamp();
    this.content = this.read();
    this.checkedAt = runtime.clock.monotonic();
  }

  current(): Content {
    const now = this.runtime.clock.monotonic();
    if (Math.abs(now - this.checkedAt) < CHECK_SECONDS) return this.content;
    this.checkedAt = now;
    const stamp = this.currentStamp();
    if (stamp === this.stamp) return this.content;
    this.stamp = stamp;
    try {
      this.content = this.read();
      this.problem = undefined;
      this.runtime.log.info({ file: this.file }, 'a file was read again');
    } catch (error) {
      // The place only, since a message may quote a password from the file.
      const [first] = error instanceof InvalidInputError ? error.problems : [];
      const cause = first?.line === undefined ? messageOf(error) : `${this.file}:${first.line} is not valid`;
      this.problem = `${cause}; the last good version stays in force`;
      this.runtime.log.error({ cause }, 'a changed file was refused, and the last good version stays in force');
    }
    return this.content;
  }

  fault(): string | undefined {
    this.current();
    return this.problem;
  }

  private read(): Content {
    return this.parse(readYaml(readTextFile(this.file, LIMITS.documentBytes), this.file));
  }

  /** It follows links, so a Kubernetes ConfigMap's swap is seen. */
  private currentStamp(): string {
    try {
      const { ino, size, ctimeMs } = statSync(this.file);
      return `${ino} ${size} ${ctimeMs}`;
    } catch {
      return 'unreadable';
    }
  }
}
