import { expect } from 'vitest';
import { importScalers } from '../../src/import/convert.js';
import { toDocument } from '../../src/readers/document.js';
import { readYaml } from '../../src/readers/yaml.js';
import { formatProblem } from '../../src/util/errors.js';

/** Each input is a file: text, or an object as JSON. It checks that the YAML is the document, and is valid. */
export function converted(...inputs) {
  const files = inputs.map((input, index) => ({
    file: `file${index}`,
    text: typeof input === 'string' ? input : JSON.stringify(input, null, 1),
  }));
  const result = importScalers(files);
  const written = readYaml(result.yaml, 'output');
  expect(written.value).toEqual(result.document);
  const [node] = Object.values(result.document.nodes);
  const [group] = Object.values(result.document.groups);
  const said = result.warnings.map(formatProblem).join('\n');
  return { ...result, spec: toDocument(written).spec, node, group, policies: group?.policies, said };
}
