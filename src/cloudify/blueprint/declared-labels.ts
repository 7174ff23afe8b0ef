import { isJsonObject, type JsonObject } from '../../util/json.js';
import { type LabelPair, labelsOrWarning, parseLabels } from '../labels.js';
import { Resolver } from './functions.js';
import { Gaps } from './gaps.js';
import type { Source } from './imports.js';
import type { Blueprint } from './read.js';
import { Report } from './report.js';

/** `labels` are for each deployment, and may use its inputs. `blueprint_labels` are the blueprint's own. */
export function declaredLabels(
  { plan: { source, templates } }: Blueprint,
  section: keyof Source['labels'],
  inputs: JsonObject = {},
): ReturnType<typeof labelsOrWarning> {
  const read = (): LabelPair[] => {
    const report = new Report(source);
    const resolver = new Resolver(templates, source, inputs, report, new Gaps(source));
    const items = Object.entries(source.labels[section]).map(([key, entry]) => ({
      key,
      value: resolver.resolve(isJsonObject(entry) ? (entry.values ?? null) : entry, [section, key], {}),
    }));
    report.endStage();
    return parseLabels(items);
  };
  return labelsOrWarning(read, (message) => source.place({ path: [section], message }));
}
