import type { Part } from '../model/authorship.js';
import type { SecretRecord } from '../store/secrets.js';
import { quote } from '../util/text.js';

/** What the author of a part may do in its deployment at the moment. */
export interface Standing {
  name: string;
  /** Why they may do nothing, as the end of a sentence about them. */
  barred: string | undefined;
  runsCode: boolean;
  sees(secret: SecretRecord): boolean;
}

/** Why they may not, or nothing where they may. */
export function againstCode({ barred, runsCode }: Standing): string | undefined {
  return barred ?? (runsCode ? undefined : 'lacks the permission "run_code"');
}

export function againstSecret({ barred, sees }: Standing, secret: SecretRecord): string | undefined {
  return barred ?? (sees(secret) ? undefined : `is not the owner of ${quote(secret.key)}, which is private`);
}

/** Whether they may do all that the part is known to. */
export function covers(standing: Standing, part: Part, secrets: ReadonlyMap<string, SecretRecord>): boolean {
  const named = part.secrets.flatMap((key) => secrets.get(key) ?? []);
  return !standing.barred && (standing.runsCode || !part.code) && named.every(standing.sees);
}

/** Tells a secret from a later one of the same key. */
export function markOf({ key, created_by, created_at }: SecretRecord): string {
  return `${key} ${created_by} ${created_at}`;
}

/** For a part whose author is not known. It keeps what it could do, and gains nothing. */
export function inheritedStanding(name: string, marks: readonly string[]): Standing {
  return {
    name,
    barred: undefined,
    runsCode: true,
    sees: (secret) => !secret.private || marks.includes(markOf(secret)),
  };
}

export function barredStanding(name: string, barred: string): Standing {
  return { name, barred, runsCode: false, sees: () => false };
}
