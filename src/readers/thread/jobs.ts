import { badParameter } from '../../util/errors.js';
import { isJsonObject } from '../../util/json.js';
import { jsonFault, lineAndColumn } from '../../util/json-fault.js';
import { type SplitJson, splitJson } from '../../util/json-pieces.js';
import { decodeText } from '../decode.js';
import { documentIn, groupPlacer, toGroups } from '../document.js';
import { countValues, readYaml } from '../yaml.js';
import type { Outline } from '../yaml-outline.js';

/* What the reader thread does. Large values go back as JSON, which the main thread reads faster than a cloned object. */

export interface Text {
  bytes: Uint8Array;
  file: string;
  /** A group's name. With it, the text may also be that group alone, perhaps as a GET gave it. */
  name?: string;
}

export function parseJsonBody(text: string): unknown {
  let value: unknown;
  try {
    value = text.trim() === '' ? {} : JSON.parse(text);
  } catch {
    const { offset, cause } = jsonFault(text);
    const { line, column } = lineAndColumn(text, offset);
    badParameter(`the body is not valid JSON: line ${line}, column ${column}: ${cause}`);
  }
  countValues(value, 'body');
  return value;
}

export const JOBS = {
  async document({ bytes, file }: Text): Promise<{ spec: string; written: string; outline: Outline }> {
    const input = readYaml(decodeText(bytes, file), file);
    return { spec: JSON.stringify(documentIn(input)), written: JSON.stringify(input.value), outline: input.outline() };
  },

  async groups({ bytes, file, name }: Text): Promise<{ groups: string; alone: boolean; outline: Outline }> {
    const input = readYaml(decodeText(bytes, file), file);
    const fields = isJsonObject(input.value) ? input.value : undefined;
    const alone = name !== undefined && !(fields && 'groups' in fields);
    const { name: _name, attached: _attached, warnings: _warnings, ...group } = alone && fields ? fields : {};
    const groups = toGroups(
      alone ? { value: { groups: { [name]: fields ? group : input.value } }, place: groupPlacer(input.place) } : input,
    );
    return { groups: JSON.stringify(groups), alone, outline: input.outline() };
  },

  async json(text: string): Promise<SplitJson> {
    return splitJson(parseJsonBody(text));
  },
};

export type JobResult<Name extends keyof typeof JOBS> = Awaited<ReturnType<(typeof JOBS)[Name]>>;
