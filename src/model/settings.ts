import * as z from 'zod';
import { badParameter, messageOf } from '../util/errors.js';
import { isJsonObject } from '../util/json.js';
import { httpUrl, positiveDuration, scalarText } from './schema-parts.js';
import { maskSecrets, orSecret } from './secret-text.js';

/* How a plug-in describes its keys in a document. It is plain data, so that no schema library is part of the promise. */

interface ValueTypes {
  text: string;
  /** An http:// or https:// address. */
  url: string;
  number: number;
  integer: number;
  boolean: boolean;
  /** Written as `30s` or `5m`, and read as seconds. */
  duration: number;
}

export interface Setting {
  type: keyof ValueTypes;
  /** Shown by editors. */
  description: string;
  /** As a document would write it. A key with neither this nor `optional` is required. */
  default?: string | number | boolean;
  optional?: boolean;
  /** Whether text or a URL may be given as `{ get_secret: KEY }`. The plug-in gets the secret's value. */
  secret?: boolean;
  /** The only values that text may have. */
  choices?: readonly string[];
  /** Whether a diff may show its text. */
  shown?: boolean;
}

export type Settings = Record<string, Setting>;

export type ValuesOf<Given extends Settings> = {
  [Key in keyof Given]: ValueTypes[Given[Key]['type']] | (Given[Key] extends { optional: true } ? undefined : never);
};

const SCHEMAS = {
  text: scalarText,
  url: httpUrl,
  number: z.number(),
  integer: z.int(),
  boolean: z.boolean(),
  duration: positiveDuration,
} satisfies Record<Setting['type'], z.ZodType>;

function plainSchemaOf({ type, choices }: Setting): z.ZodType {
  return choices ? z.enum(choices) : SCHEMAS[type];
}

const settingSchema = z
  .strictObject({
    type: z.enum(Object.keys(SCHEMAS) as Setting['type'][]),
    description: z.string().min(1),
    default: z.union([z.string(), z.number(), z.boolean()]).optional(),
    optional: z.boolean().optional(),
    secret: z.boolean().optional(),
    choices: z.array(z.string()).min(1).optional(),
    shown: z.boolean().optional(),
  })
  .refine(({ secret, shown }) => !(secret && shown), 'a secret cannot be shown')
  .refine(({ type, secret, choices }) => !choices || (type === 'text' && !secret), 'only plain text can have choices')
  .refine(({ type, secret }) => !secret || type === 'text' || type === 'url', 'only text and a url can be secret')
  .refine(
    (given) => plainSchemaOf(given).optional().safeParse(given.default).success,
    'its default is not of its type',
  );

/** For plug-ins that no compiler has checked. It throws an Error that names the fault. */
export function checkDeclared({ settings, permission }: { settings: unknown; permission: unknown }): void {
  if (!isJsonObject(settings)) throw new Error('settings must be an object');
  for (const [key, setting] of Object.entries(settings)) {
    if (!/^[a-z][a-z0-9_]*$/.test(key)) throw new Error(`settings.${key}: a key is lower-case letters, digits and "_"`);
    const [issue] = settingSchema.safeParse(setting).error?.issues ?? [];
    if (issue) throw new Error(`${['settings', key, ...issue.path].join('.')}: ${issue.message}`);
  }
  if (permission !== 'deploy' && permission !== 'run_code')
    throw new Error('permission must be "deploy" or "run_code"');
}

function schemaOf(setting: Setting): z.ZodType {
  const { secret, optional, default: fallback } = setting;
  const plain = plainSchemaOf(setting);
  const schema: z.ZodType = secret ? orSecret(plain as z.ZodType<string>) : plain;
  if (fallback !== undefined) return schema.default(plain.parse(fallback));
  return optional ? schema.optional() : schema;
}

export function settingsShape(settings: Settings): Record<string, z.ZodType> {
  return Object.fromEntries(Object.entries(settings).map(([key, setting]) => [key, schemaOf(setting)]));
}

/** A stored document was read under the settings of its time, and a later version of the plug-in may have more. */
export function withDefaults(settings: Settings, stored: Record<string, unknown>): Record<string, unknown> {
  const absent = Object.entries(settings).filter(
    ([key, given]) => stored[key] === undefined && given.default !== undefined,
  );
  return {
    ...stored,
    ...Object.fromEntries(absent.map(([key, setting]) => [key, schemaOf(setting).parse(undefined)])),
  };
}

/** Runs `use` on a copy of the values. Its errors show no secret setting, even one that the document spells out. */
export async function withValues<T>(
  settings: Settings,
  stored: Record<string, unknown>,
  use: (values: ValuesOf<Settings>) => Promise<T>,
  moreSecrets: readonly string[] = [],
): Promise<T> {
  const values = withDefaults(settings, stored);
  const keys = Object.keys(settings);
  const lacking = keys.find((key) => values[key] === undefined && !settings[key]?.optional);
  if (lacking) badParameter(`its plug-in now needs "${lacking}"; add that, and apply the document again`);
  try {
    return await use(values as ValuesOf<Settings>);
  } catch (error) {
    const secrets = keys.flatMap((key) =>
      settings[key]?.secret && typeof values[key] === 'string' ? values[key] : [],
    );
    const message = maskSecrets(messageOf(error), [...secrets, ...moreSecrets]);
    throw message === messageOf(error)
      ? error
      : Object.assign(new Error(message), { fatal: Reflect.get(Object(error), 'fatal') });
  }
}

export function settingsNotes(settings: Settings): Record<string, string> {
  return Object.fromEntries(Object.entries(settings).map(([key, { description }]) => [key, description]));
}
