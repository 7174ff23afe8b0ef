import { expect, test } from 'vitest';
import { convertBlueprint } from '../../../src/cloudify/convert/convert.js';
import { formatProblem } from '../../../src/util/errors.js';
import { deploy, ONE_NODE, ROOT, read, refusal } from './support.js';

test('names may start with an underscore, in a converted document too', () => {
  const body = `node_templates: { _helper: { ${ROOT} } }
groups: { _all: { members: [_helper], policies: { _cpu: { type: threshold, metric: cpu, high: { above: 1 } } } } }`;
  expect(deploy(body).spec.groups._all.members).toEqual(['_helper']);
  expect(Object.keys(convertBlueprint(read(body), 'main.yaml', 'shop', {}).document.nodes)).toEqual(['_helper']);
  expect(refusal(() => read(`node_templates: { __proto__: { ${ROOT} } }`))).toMatch(/__proto__|at least one node/);
});

test.each(['{}', '[]', "''", ''])('an empty list or mapping may be written as "%s"', (empty) => {
  const keys = ['properties', 'interfaces', 'relationships', 'instances', 'capabilities'];
  const body = `imports: [part.yaml]
inputs: { size: { default: 1, constraints: ${empty} } }
node_templates: { one: { type: thing, ${keys.map((key) => `${key}: ${empty}`).join(', ')} } }`;
  const files = { 'part.yaml': `imports: ${empty}\ngroups: ${empty}\nnode_types: { thing: ${empty} }` };
  expect(Object.keys(deploy(body, { files }).nodes)).toEqual(['one']);
});

const withPolicy = (type, properties, types = '{}') => `${ONE_NODE}
policy_types: ${types}
groups: { g: { members: [web], policies: { p: { type: ${type}, properties: ${properties} } } } }`;

test('a policy that only looks like scale.clj says what is assumed and ignored, wherever it is read', () => {
  const body = withPolicy(
    'mine',
    '{ scale_threshold: 80, stability_time: 600 }',
    '{ mine: { source: mine.clj, properties: { service_selector: {}, scale_threshold: {}, scale_direction: {}, stability_time: {}, mood: { default: 1 } } } }',
  );
  const converted = convertBlueprint(read(body), 'main.yaml', 'shop', {});
  for (const said of [
    read(body).warnings.map(formatProblem),
    deploy(body).warnings,
    converted.warnings.map(formatProblem),
  ]) {
    expect(said.join('\n')).toMatch(
      /policy_types\.mine: policy type "mine" is assumed to be the usual scale\.clj.* mine\.clj is not run/,
    );
    expect(said.join('\n')).toContain('scale.clj has no use for it: stability_time, mood');
  }
});

test("so does one of Cloudify's own types with a property that it never read, or another source", () => {
  const [threshold, ewma] = ['threshold', 'ewma_stabilized'].map((name) => `cloudify.policies.types.${name}`);
  const said = (...given) => deploy(withPolicy(...given)).warnings.join('\n');
  const declared = (source) => `{ ${threshold}: { source: ${source}, properties: { threshold: {} } } }`;
  expect(said(ewma, '{ threshold: 1, stability_time: 5 }')).toContain('has no use for it: stability_time');
  expect(said(threshold, '{ threshold: 1 }', declared('mine.clj'))).toContain('mine.clj is not run');
  expect(said(threshold, '{ threshold: 1 }', declared('policies/threshold.clj'))).toBe('');
});
