import { currentDocumentSchema, type DeploymentSpec } from '../model/deployment-spec.js';
import { type Groups, groupsFileSchema } from '../model/group-spec.js';
import { checkSpec } from '../model/spec-checks.js';
import type { Problem } from '../util/errors.js';
import { lenient } from './lenient.js';
import { refuse, validate } from './validate.js';
import { type Located, readYaml } from './yaml.js';

export interface Document {
  spec: DeploymentSpec;
  warnings: Problem[];
}

/** A document that may have been checked against its schema already, on another thread. */
export interface DocumentInput extends Located {
  checked?: DeploymentSpec;
}

export function documentIn(input: DocumentInput): DeploymentSpec {
  return input.checked ?? validate(lenient(currentDocumentSchema()), input);
}

export function toDocument(input: Located): Document {
  const spec = documentIn(input);
  const { errors, warnings } = checkSpec(spec);
  if (errors.length > 0) refuse(input, errors);
  return { spec, warnings: warnings.map(input.place) };
}

/** Throws an InvalidInputError that lists each problem with its line. `file` is only a label. */
export function readDocument(text: string, file = 'document'): Document {
  return toDocument(readYaml(text, file));
}

/** Whether the input holds `groups:` alone, as `groups attach` takes it. */
export function isGroupsFile({ value }: Located): boolean {
  return (
    typeof value === 'object' && value !== null && 'groups' in value && !('nodes' in value || 'deployment' in value)
  );
}

export function toGroups(input: Located): Groups {
  return validate(lenient(groupsFileSchema), input).groups;
}

/** For a text that is one group alone, and so lacks the `groups.NAME` that findings begin with. */
export function groupPlacer(place: Located['place']): Located['place'] {
  return ({ path, message }) => place({ path: path[0] === 'groups' ? path.slice(2) : path, message });
}
