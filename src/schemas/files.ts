import type * as z from 'zod';
import { DRIVERS } from '../drivers/list.js';
import { currentDocumentSchema, documentSchema } from '../model/deployment-spec.js';
import { groupSchema, groupsFileSchema } from '../model/group-spec.js';
import type { Notes } from '../model/notes.js';
import { GROUP_NOTES } from '../model/policy-notes.js';
import { POLICIES } from '../policy/list.js';
import { testFileSchema } from '../simulate/policy-tests/schema.js';
import { own } from '../util/text.js';
import { type JsonSchema, toJsonSchema } from './convert.js';
import { ANYWHERE, nodeNotes } from './node-notes.js';
import { TEST_NOTES } from './test-notes.js';

const KINDS = {
  document: { title: 'Tidemark document', schema: documentSchema, section: 'document' },
  groups: { title: 'Tidemark policy groups', schema: groupsFileSchema, section: 'groups_file' },
  group: { title: 'Tidemark policy group', schema: groupSchema, section: 'groups' },
  test: { title: 'Tidemark policy tests', schema: testFileSchema, section: 'test_file' },
} satisfies Record<string, { title: string; schema: z.ZodType; section: string }>;

const POLICY_NOTES: Notes = Object.assign({}, GROUP_NOTES, ...POLICIES.map(({ notes }) => notes));

export type SchemaKind = keyof typeof KINDS;

export function kindOf(schema: z.ZodType): SchemaKind | undefined {
  return (Object.keys(KINDS) as SchemaKind[]).find((kind) => KINDS[kind].schema === schema);
}

/** `under` is the key that `schema` stands under. */
function annotate(schema: unknown, under: string, outer: Notes): void {
  if (typeof schema !== 'object' || schema === null) return;
  const { properties = {}, additionalProperties, items, anyOf = [], oneOf = [] } = schema as JsonSchema;
  for (const inner of [additionalProperties, items, ...anyOf, ...oneOf]) annotate(inner, under, outer);
  const type = (properties.type as JsonSchema | undefined)?.const;
  const notes = (under === 'driver' && DRIVERS.get(String(type))?.notes) || outer;
  const section = own(notes, typeof type === 'string' ? type : under);
  if (Object.keys(properties).length > 0) Object.assign(schema, section?.rule);
  for (const [key, property] of Object.entries(properties)) {
    annotate(property, key, notes);
    const note = (section && own(section.keys, key)) ?? own(ANYWHERE, key);
    Object.assign(property, typeof note === 'string' ? { description: note } : note);
  }
}

/** The schema that validates this kind of input, with a description of every key. Editors know draft 7 best. */
export function jsonSchemaFor(kind: SchemaKind): JsonSchema {
  const { title, schema, section } = KINDS[kind];
  const { $schema, ...converted } = toJsonSchema(kind === 'document' ? currentDocumentSchema() : schema, 'draft-07');
  annotate(converted, section, { ...nodeNotes(), ...POLICY_NOTES, ...TEST_NOTES });
  if (kind === 'test') {
    // The reader checks an inline document later, with the document's own schema.
    const { $schema: _draft, ...document } = jsonSchemaFor('document');
    const inline = { document, groups: jsonSchemaFor('groups').properties?.groups };
    for (const [key, mapping] of Object.entries(inline))
      Object.assign(converted.properties?.[key] ?? {}, { anyOf: [{ type: 'string', minLength: 1 }, mapping] });
  }
  return { $schema, title, ...converted };
}
