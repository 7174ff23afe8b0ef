import { basename, dirname, resolve } from 'node:path';
import { toName } from '../import/writing.js';
import type { Groups } from '../model/group-spec.js';
import { LIMITS } from '../model/limits.js';
import { readTextFile } from '../readers/decode.js';
import { type Document, isGroupsFile, toDocument, toGroups } from '../readers/document.js';
import { readYaml, unlocated } from '../readers/yaml.js';
import { refuseFile } from '../util/errors.js';
import { type Blueprint, isBlueprint, readBlueprint } from './blueprint/read.js';
import type { Converted } from './convert/converted.js';
import { isRecipe, readRecipe } from './recipe/read.js';

export type AnyFile =
  | ({ kind: 'document' } & Document)
  | ({ kind: 'recipe'; converted: Converted } & Document)
  | { kind: 'groups'; groups: Groups }
  /** `deployment` is the name given, or else one made from the path. */
  | { kind: 'blueprint'; blueprint: Blueprint; deployment: string };

/** Tells by itself which kind of file it is. `-` is standard input. */
export function readAnyFile(file: string, deployment?: string): AnyFile {
  if (isRecipe(file)) {
    const converted = readRecipe(file, { deployment });
    const { spec } = toDocument(unlocated(converted.document, file));
    return { kind: 'recipe', converted, spec, warnings: converted.warnings };
  }
  const input = readYaml(readTextFile(file, LIMITS.documentBytes), file);
  if (!isBlueprint(input))
    return isGroupsFile(input)
      ? { kind: 'groups', groups: toGroups(input) }
      : { kind: 'document', ...toDocument(input) };
  if (file === '-') refuseFile(file, 'a blueprint is read with its folder, so give its path');
  const folder = dirname(file);
  const stem = basename(file).replace(/[-_.]?(blueprint)?\.\w+$/, '') || basename(resolve(folder));
  return {
    kind: 'blueprint',
    blueprint: readBlueprint(folder, basename(file), { label: folder }),
    deployment: deployment ?? toName(stem, 'blueprint'),
  };
}
