import { isGroupsFile, toDocument } from '../readers/document.js';
import { unlocated } from '../readers/yaml.js';
import type { HpaSettings } from '../simulate/hpa.js';
import { groupBy } from '../util/collections.js';
import { formatProblem, type Problem, refuseFile } from '../util/errors.js';
import type { JsonObject } from '../util/json.js';
import { listNames, quote } from '../util/text.js';
import { convertGroup } from './aws/group.js';
import { groupsIn } from './aws/replies.js';
import type { Draft } from './draft.js';
import { type Field, Ledger, leftOver } from './field.js';
import { type InputFile, readFiles } from './files.js';
import { convertHpa, hpaSettings } from './hpa/manifest.js';
import { kindOf, metadataOf, readReference } from './hpa/objects.js';
import { convertScaledObject } from './keda/scaled-object.js';
import { comment, commentList, toName, unusedName, yamlLines } from './writing.js';

export interface Imported {
  document: JsonObject;
  /** The same document, with comments. */
  yaml: string;
  /** What to check, what to send, and what was not converted. */
  warnings: Problem[];
  /** Keys that have no bearing on scaling, such as an object's status. */
  passed: Problem[];
}

const HPA = 'HorizontalPodAutoscaler';
const TAKES =
  "convert takes a recipe or a blueprint, a HorizontalPodAutoscaler, a ScaledObject, or the AWS CLI's JSON of an Auto Scaling group";

function ofKind(objects: Field[], kind: string): Field[] {
  return objects.filter((object) => kindOf(object) === kind);
}

/** A ScaledObject comes before the HPA that KEDA made for it. */
function kubernetesDrafts(objects: Field[]): Draft[] {
  const scaled = new Set<string>();
  return [...ofKind(objects, 'ScaledObject'), ...ofKind(objects, HPA)].flatMap((scaler) => {
    if (scaler.at('spec').has('jobTargetRef')) {
      scaler.skip('it starts jobs, and keeps no count');
      return [];
    }
    const { kind, name, namespace } = readReference(scaler);
    const workload = `${kind} ${namespace ? `${namespace}/` : ''}${name}`;
    if (scaled.has(workload)) {
      scaler.skip(`another scaler of the ${workload} is converted`);
      return [];
    }
    scaled.add(workload);
    return (kindOf(scaler) === HPA ? convertHpa : convertScaledObject)(scaler, objects);
  });
}

function refuseOthers(label: string, objects: Field[]): never {
  if (objects.some((object) => object.has('deployment', 'nodes') || isGroupsFile(unlocated(object.peek(), label))))
    refuseFile(label, `it is in Tidemark's own format already; ${TAKES}`);
  const kinds = [...new Set(objects.flatMap((object) => (object.has('kind') ? quote(String(kindOf(object))) : [])))];
  const found = kinds.length > 0 ? `, only ${kinds.slice(0, 5).join(', ')}` : '';
  return refuseFile(label, `there is no scaler of a count in it${found}; ${TAKES}`);
}

function deploymentName(drafts: Draft[]): string {
  const namespaces = new Set(drafts.map(({ origin }) => metadataOf(origin, 'namespace')));
  const [namespace] = namespaces;
  const isShared = drafts.length > 1 && namespaces.size === 1 && typeof namespace === 'string';
  return toName(isShared ? namespace : (drafts[0]?.target.name ?? ''), 'imported');
}

function notConverted(field: Field): Problem {
  const [kind, name] = [kindOf(field), metadataOf(field, 'name')];
  const isObject = typeof kind === 'string' && typeof name === 'string';
  return field.problem(isObject ? `not converted: the ${kind} ${name}` : 'not converted');
}

function distinct(problems: Problem[]): Problem[] {
  return [...new Map(problems.map((problem) => [formatProblem(problem), problem])).values()];
}

function passedLines(passed: Problem[]): string[] {
  const lines = [...groupBy(passed, ({ file }) => file)].map(
    ([file, some]) =>
      `  ${file}: ${[...new Set(some.map(({ key }) => key?.replace(/(?<=^|\.)\d+(?=\.)/g, '*')))].join(', ')}`,
  );
  return lines.length > 0 ? ['', 'No bearing on scaling:', ...lines] : [];
}

/** Makes one document of every scaler in the files, with a node for each. Bad input throws an InvalidInputError. */
export function importScalers(files: InputFile[], deployment?: string): Imported {
  const label = files.map(({ file }) => file).join(', ');
  const ledger = new Ledger();
  const { documents, objects } = readFiles(files, ledger);
  const drafts = [...kubernetesDrafts(objects), ...groupsIn(objects).map(convertGroup)];
  if (drafts.length === 0) refuseOthers(label, objects);

  const [nodes, groups]: [JsonObject, JsonObject] = [{}, {}];
  const comments = new Map<string, string[]>();
  const advice: Problem[] = [];
  for (const draft of drafts) {
    const name = unusedName(toName(draft.target.name, 'node'), nodes);
    const { node, group } = draft.finish(name);
    nodes[name] = node;
    if (group) groups[name] = group;
    else draft.origin.note('it has no policy that is converted, so its count stays as it is');
    comments.set(`nodes/${name}/driver`, draft.target.comments);
    comments.set(`nodes/${name}/pod_metrics`, [
      'Read from metrics-server. cpu and memory are a percent of the request.',
    ]);
    for (const { policy, origin, message } of draft.pushes) {
      comments.set(`groups/${name}/policies/${policy}`, [message]);
      advice.push(origin.problem(message));
    }
  }
  const document = { deployment: deployment ?? deploymentName(drafts), nodes, groups };
  const { warnings } = toDocument(unlocated(document, `the document made of ${label}`));
  const notes = [...groupBy(ledger.notes, ({ file }) => file).values()].flatMap((some) =>
    some.sort((a, b) => (a.line ?? 0) - (b.line ?? 0)),
  );
  const toCheck = distinct([...notes, ...warnings]);
  const left = leftOver(documents, ledger).map(notConverted);
  const passed = distinct(ledger.passed.map((field) => field.problem('has no bearing on scaling')));
  const header = [
    `Converted from ${label === '-' ? 'standard input' : label}.`,
    ...commentList('To check:', toCheck),
    ...commentList('Skipped:', left),
    ...passedLines(passed),
  ];
  const yaml = [...header.map(comment), '', ...yamlLines(document, comments), ''].join('\n');
  return { document, yaml, warnings: [...toCheck, ...advice, ...left], passed };
}

/** Of several, the one that bears one of `names`, or scales a workload that does. */
function chooseHpa(hpas: Field[], names: string[]): Field | undefined {
  const [first, second] = hpas;
  if (!second) return first;
  const namesOf = (hpa: Field): unknown[] => [readReference(hpa).name, metadataOf(hpa, 'name')];
  for (const name of names) {
    const [match, another] = hpas.filter((hpa) => namesOf(hpa).includes(name));
    if (match && !another) return match;
  }
  const remedy = names.length > 0 ? `, or only one for ${listNames([...new Set(names)])}` : '';
  return second.refuse(`this is a second ${HPA}; give one${remedy}`);
}

/** The same as `readHpa`, with what to check in it. `names` choose among several, the likeliest first. */
export function readHpaFor(
  text: string,
  file: string,
  names: string[],
): { settings: HpaSettings; warnings: Problem[] } {
  const ledger = new Ledger();
  const hpas = ofKind(readFiles([{ file, text }], ledger).objects, HPA);
  const hpa = chooseHpa(hpas, names) ?? refuseFile(file, `there is no ${HPA} in it`);
  const settings = hpaSettings(hpa);
  const unread = leftOver([hpa.at('spec')], ledger).map((field) => field.problem('not modelled'));
  return { settings, warnings: distinct([...ledger.notes, ...unread]) };
}

/** The settings of the one HorizontalPodAutoscaler in a manifest. `file` is only a label. */
export function readHpa(text: string, file = 'manifest'): HpaSettings {
  return readHpaFor(text, file, []).settings;
}
