import { LIMITS } from '../../model/limits.js';
import { refuse } from '../../readers/validate.js';
import type { Located } from '../../readers/yaml.js';
import { type ErrorCode, type Finding, type KeyPath, MOST_PROBLEMS } from '../../util/errors.js';

/** Gathers the errors of one stage, so that the user sees them together. */
export class Report {
  private readonly errors = new Map<string, Finding>();
  private spent = 0;

  constructor(
    private readonly source: Located,
    private readonly code: ErrorCode = 'invalid_blueprint_error',
  ) {}

  /** A fault in a type is met once for each of its nodes, and is told once. */
  error(path: KeyPath, message: string): undefined {
    this.errors.set(JSON.stringify([path, message]), { path, message });
    if (this.errors.size >= MOST_PROBLEMS) this.endStage();
    return undefined;
  }

  /** For an error after which nothing more can be learnt. */
  fail(path: KeyPath, message: string): never {
    return refuse(this.source, [...this.errors.values(), { path, message }], this.code);
  }

  /** Counts values against the limit, since inheritance and functions can make very many from a short file. */
  spend(path: KeyPath, values: number): void {
    this.spent += values;
    if (this.spent > LIMITS.yamlValues)
      this.fail(
        path,
        `with its types and functions expanded, the blueprint passes the limit of ${LIMITS.yamlValues} values`,
      );
  }

  endStage(): void {
    if (this.errors.size > 0) refuse(this.source, [...this.errors.values()], this.code);
  }
}
