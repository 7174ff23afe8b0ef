import type { KeyPath, Problem } from '../../util/errors.js';
import { listNames, plural } from '../../util/text.js';
import { BINDINGS_FILE } from './bindings.js';
import type { Source } from './imports.js';

const MOST_LISTED = 100;

/** Each kind's noun, and what is said of it. */
const KINDS = {
  type: ['type', `from an absent plugin; install is refused until "types" in ${BINDINGS_FILE} binds each`],
  operation: ['operation', `of an absent plugin; install is refused until "operations" in ${BINDINGS_FILE} binds each`],
  script: ['script', "not in the blueprint's folder; install is refused until each is"],
  other_operation: ['operation', 'of an absent plugin, outside install and uninstall; each fails if it is run'],
  workflow: ['workflow', `without a JavaScript module; each is refused until "workflows" in ${BINDINGS_FILE} binds it`],
  property: ['get_property call', 'taken as null, since the defaults of an absent type are unknown'],
  function: ['function', 'not supported, and passed on as written'],
  count: ['count', 'taken at its default, for lack of an input'],
  policy: ['policy', 'left out, for lack of an input'],
} as const;
type Kind = keyof typeof KINDS;

const BLOCKERS: Partial<Record<Kind, (name: string) => string>> = {
  type: (name) => `type ${name} is from an absent plugin; bind it under "types" in ${BINDINGS_FILE}`,
  operation: (name) => `operation ${name} is from an absent plugin; bind it under "operations" in ${BINDINGS_FILE}`,
  script: (name) => `script ${name} is not in the blueprint's folder`,
};

/** What a blueprint names and Tidemark lacks. None of it stops the blueprint from loading. */
export class Gaps {
  private readonly noted = new Map<Kind, Map<string, KeyPath>>();
  private readonly blocking: [KeyPath, string][] = [];
  private readonly lasting = new Map<string, [KeyPath, string]>();

  constructor(private readonly source: Source) {}

  note(kind: Kind, name: string, path: KeyPath): undefined {
    const names = this.noted.get(kind) ?? new Map<string, KeyPath>();
    if (names.has(name)) return undefined;
    this.noted.set(kind, names.set(name, path));
    const blocker = BLOCKERS[kind];
    if (blocker) this.block(path, blocker(JSON.stringify(name)));
    return undefined;
  }

  block(path: KeyPath, message: string): void {
    this.blocking.push([path, message]);
  }

  /** For what will not run as it is written, which a deployment's status keeps showing. */
  warnLastingly(path: KeyPath, message: string): void {
    this.lasting.set(`${path.join('.')} ${message}`, [path, message]);
  }

  blockers(): Problem[] {
    return this.placed(this.blocking);
  }

  lastingWarnings(): Problem[] {
    return this.placed([...this.lasting.values()]);
  }

  /** One for each kind, at the place of its first case. */
  warnings(except: Kind[] = []): Problem[] {
    const { skipped } = this.source;
    const imports = [...skipped.values()].slice(0, 1).map((place) => ({
      ...place,
      message: `${plural(skipped.size, 'import')} not fetched: ${listNames([...skipped.keys()], 8)}`,
    }));
    const kinds = [...this.noted]
      .filter(([kind]) => !except.includes(kind))
      .map(([kind, names]) => {
        const [noun, said] = KINDS[kind];
        const [what, advice] = said.split('; ');
        const counted = plural(names.size, noun).replace(/ys$/, 'ies');
        const message = `${counted} ${what}: ${listNames([...names.keys()], 8)}${advice ? `; ${advice}` : ''}`;
        return this.source.place({ path: [...names.values()][0] ?? [], message });
      });
    return [...imports, ...kinds, ...this.lastingWarnings()];
  }

  private placed(entries: [KeyPath, string][]): Problem[] {
    const shown = entries.slice(0, MOST_LISTED);
    const [next] = entries[MOST_LISTED] ?? [];
    if (next) shown.push([next, `and ${entries.length - MOST_LISTED} more`]);
    return shown.map(([path, message]) => this.source.place({ path, message }));
  }
}
