import { isJsonObject, type Json } from '../../util/json.js';

/** Later releases' functions, which reach into other deployments or were never part of DSL 1.3. */
export const UNSUPPORTED_FUNCTIONS = [
  'get_capability',
  'get_group_capability',
  'get_environment_capability',
  'get_label',
  'get_sys',
  'get_attributes_list',
  'get_attributes_dict',
  'string_find',
  'string_replace',
  'string_split',
  'string_lower',
  'string_upper',
];
const FUNCTIONS = ['get_input', 'get_property', 'get_attribute', 'get_secret', 'concat', ...UNSUPPORTED_FUNCTIONS];

/** A function is a mapping with its name as the only key. */
export function callIn(value: unknown): { name: string; args: Json } | undefined {
  if (!isJsonObject(value)) return undefined;
  const name = FUNCTIONS.find((candidate) => Object.hasOwn(value, candidate));
  return name && Object.keys(value).length === 1 ? { name, args: value[name] as Json } : undefined;
}

/** At any depth, also among another's arguments. */
export function* callsIn(value: unknown): Generator<{ name: string; args: Json }> {
  if (typeof value !== 'object' || value === null) return;
  const call = callIn(value);
  if (call) yield call;
  for (const item of Object.values(value)) yield* callsIn(item);
}

/** Whether a resolved value still lacks an input, as it does when a blueprint is checked without any. */
export function awaitsInput(value: unknown): boolean {
  for (const { name } of callsIn(value)) if (name === 'get_input') return true;
  return false;
}
