import * as z from 'zod';
import { mapping } from '../model/schema-parts.js';
import { validate } from '../readers/validate.js';
import type { Located } from '../readers/yaml.js';
import { matchesWildcards } from '../util/text.js';
import { type Permission, roleName } from './roles.js';

interface Rule {
  /** The pattern, and then the same with each final `/*` taken off, as the pieces between its stars. */
  patterns: string[][];
  methods: string[];
  /** Whether it spells out which kind of resource it means. */
  specific: boolean;
}

interface FileRole {
  allow: Rule[];
  deny: Rule[];
  runsCode: boolean;
}

export type FileRoles = Map<string, FileRole>;

export interface Endpoint {
  method: string;
  /** As `canonicalPath` gives it. */
  path: string;
}

const METHODS = ['*', 'GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'] as const;
const method = z
  .string()
  .transform((text) => text.toUpperCase())
  .pipe(z.enum(METHODS));
const rules = z
  .record(
    z.string().min(1),
    z.preprocess((methods) => (typeof methods === 'string' ? [methods] : methods), z.array(method).min(1)),
  )
  .nullish();
const fileSchema = z.record(
  z.string(),
  mapping({ allow: rules, deny: rules, grants: z.array(z.literal('run_code')).default([]) }).nullable(),
);

/** A star alone must not hand out other users' accounts, snapshots and secrets. */
const MUST_BE_NAMED: Permission[] = ['administer', 'secrets'];

/** One spelling for a path or a pattern: single slashes, none at the end, and `/api` for any version's prefix. */
export function canonicalPath(path: string): string {
  return path
    .replace(/\/{2,}/g, '/')
    .replace(/^\/?api\/(?:v[\d.*]+|\*(?=\/))(?=\/|$)/i, '/api')
    .replace(/(.)\/$/, '$1');
}

function decoded(pattern: string): string {
  try {
    return decodeURIComponent(pattern);
  } catch {
    return pattern;
  }
}

function toRules(given: z.output<typeof rules>, fold: (text: string) => string): Rule[] {
  return Object.entries(given ?? {}).map(([spelled, methods]) => {
    const forms = [fold(canonicalPath(decoded(spelled)).replace(/^(?=\w)/, '/'))];
    for (let last = forms[0] as string; last.endsWith('/*'); forms.push(last)) last = last.slice(0, -2);
    return {
      patterns: forms.map((form) => form.split('*')),
      methods,
      specific: /[a-z]/i.test((forms[0] as string).replace(/^\/api/, '')),
    };
  });
}

export function parseRoles(input: Located): FileRoles {
  const roles: FileRoles = new Map();
  for (const [spelled, role] of Object.entries(validate(fileSchema, input))) {
    const earlier = roles.get(roleName(spelled)) ?? { allow: [], deny: [], runsCode: false };
    roles.set(roleName(spelled), {
      allow: [...earlier.allow, ...toRules(role?.allow, (text) => text)],
      deny: [...earlier.deny, ...toRules(role?.deny, (text) => text.toLowerCase())],
      runsCode: earlier.runsCode || Boolean(role?.grants.length),
    });
  }
  return roles;
}

function matches({ patterns, methods }: Rule, { method: asked, path }: Endpoint): boolean {
  if (!methods.some((each) => each === '*' || each === asked || (each === 'GET' && asked === 'HEAD'))) return false;
  return patterns.some(
    (pieces) => matchesWildcards(pieces, path) || matchesWildcards(pieces, path.replace(/^\/api(?=\/)/, '')),
  );
}

export function allows(role: FileRole, endpoint: Endpoint, permission: Permission): boolean {
  return role.allow.some((rule) => (rule.specific || !MUST_BE_NAMED.includes(permission)) && matches(rule, endpoint));
}

export function denies(role: FileRole, { method: asked, path }: Endpoint): boolean {
  return role.deny.some((rule) => matches(rule, { method: asked, path: path.toLowerCase() }));
}
