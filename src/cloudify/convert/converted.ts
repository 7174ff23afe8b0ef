import { dump } from 'js-yaml';
import { comment, commentList } from '../../import/writing.js';
import { toDocument } from '../../readers/document.js';
import { durationText } from '../../util/duration.js';
import { type Finding, formatProblem, type Problem } from '../../util/errors.js';
import type { JsonObject } from '../../util/json.js';

/* What converting a recipe and converting a blueprint have in common. */

export interface Converted {
  document: JsonObject;
  /** The same document, with the warnings as comments. */
  yaml: string;
  warnings: Problem[];
}

interface Conversion {
  file: string;
  document: JsonObject;
  /** Where the meaning is assumed or only approximated. */
  warnings: Problem[];
  skipped: Problem[];
  /** Says where in the source a part of the document came from. */
  place(finding: Finding): Problem;
}

const NO_DRIVER = 'only scaling is converted: the driver "none" keeps records and starts nothing, so choose a real one';

export function cooldownText(afterOut: number, afterIn: number): JsonObject | string {
  return afterOut === afterIn
    ? durationText(afterOut)
    : { after_out: durationText(afterOut), after_in: durationText(afterIn) };
}

function distinct(problems: Problem[]): Problem[] {
  return [...new Map(problems.map((problem) => [formatProblem(problem), problem])).values()];
}

/** Checks the document as `validate` would, and writes it out. */
export function finishConversion({ file, document, warnings, skipped, place }: Conversion): Converted {
  const checked = toDocument({ value: document, place });
  const toCheck = distinct([{ file, message: NO_DRIVER }, ...warnings, ...checked.warnings]);
  const left = distinct(skipped);
  const header = [`Converted from ${file}.`, ...commentList('To check:', toCheck), ...commentList('Skipped:', left)];
  const yaml = `${header.map(comment).join('\n')}\n\n${dump(document, { lineWidth: -1, noRefs: true, flowLevel: 5 })}`;
  return { document, yaml, warnings: [...toCheck, ...left] };
}
