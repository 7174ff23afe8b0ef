import { LIMITS } from '../model/limits.js';
import { tooLarge } from '../readers/decode.js';
import { countValues, readYaml } from '../readers/yaml.js';
import { lineAt } from '../readers/yaml-outline.js';
import { InvalidInputError, type Problem, refuseFile } from '../util/errors.js';
import { Field, type Ledger, MOST_ITEMS, RENDER_FIRST, TEMPLATE } from './field.js';

export interface InputFile {
  /** Only a label, for messages. */
  file: string;
  text: string;
}

/** Before a YAML document's marker, and between JSON replies that were appended to one file. */
const BOUNDARY = /^(?=---(?:\s|$))|(?<=^\}\r?\n|^\{.*\}\r?\n)(?=\{(?!\{))/m;
const BLANK_LINE = /^(---|\.\.\.)?\s*(#.*)?$|^%/;

function documentsIn({ file, text }: InputFile, ledger: Ledger): Field[] {
  if (text.length > LIMITS.documentBytes) throw tooLarge(file, LIMITS.documentBytes);
  const documents: Field[] = [];
  let [linesBefore, values] = [0, 0];
  for (const part of text.split(BOUNDARY)) {
    const offset = linesBefore;
    const moved = (problem: Problem): Problem => ({ ...problem, line: offset + (problem.line ?? 1) });
    const lines = part.split(/\r\n?|\n/);
    linesBefore += lines.length - 1;
    if (lines.every((line) => BLANK_LINE.test(line))) continue;
    let read: ReturnType<typeof readYaml>;
    try {
      // Kubernetes reads YAML 1.1 too.
      read = readYaml(part, file, 'pyyaml');
    } catch (error) {
      if (!(error instanceof InvalidInputError)) throw error;
      const action = part.search(TEMPLATE);
      const problems = action < 0 ? error.problems : [{ file, line: lineAt(part, action), message: RENDER_FIRST }];
      throw new InvalidInputError(problems.map(moved));
    }
    values += countValues(read.value, file);
    if (values > LIMITS.yamlValues) refuseFile(file, `it passes the limit of ${LIMITS.yamlValues} values`);
    ledger.notes.push(...(read.warnings ?? []).map(moved));
    documents.push(new Field(ledger, (finding) => moved(read.place(finding)), read.value));
  }
  return documents.length > 0 ? documents : refuseFile(file, 'it is empty');
}

function objectsIn(field: Field): Field[] {
  if (field.isList) return field.items().flatMap(objectsIn);
  if (!field.has('items') || !/List$/.test(String(field.at('kind').peek()))) return [field];
  field.pass('apiVersion', 'kind', 'metadata');
  return objectsIn(field.at('items'));
}

/** Each YAML or JSON document of the files, and the objects in them once lists are opened. */
export function readFiles(files: InputFile[], ledger: Ledger): { documents: Field[]; objects: Field[] } {
  const documents = files.flatMap((file) => documentsIn(file, ledger));
  const objects = documents.flatMap(objectsIn).filter((object) => object.keys().length > 0);
  objects[MOST_ITEMS]?.refuse(`it passes the limit of ${MOST_ITEMS} objects`);
  return { documents, objects };
}
