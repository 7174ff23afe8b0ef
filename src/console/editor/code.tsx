import type { VNode } from 'preact';
import { useId, useRef } from 'preact/hooks';
import type { Problem } from '../../util/errors.js';
import { plainProblem } from '../format.js';
import { Badge } from '../widgets.js';

interface CodeProps {
  text: string;
  errors: Problem[];
  warnings: Problem[];
  /** Without it, the text is only read. */
  onChange?(text: string): void;
}

/** Enter keeps the indentation. Tab is left alone, so that it still leaves the field. */
function indentOnEnter(event: KeyboardEvent, area: HTMLTextAreaElement): void {
  if (event.key !== 'Enter' || event.ctrlKey || event.metaKey || event.isComposing || area.readOnly) return;
  const line = area.value.slice(0, area.selectionStart).split('\n').at(-1) ?? '';
  // Unlike setting the value, this keeps undo working.
  if (document.execCommand('insertText', false, `\n${/^ */.exec(line)}${line.endsWith(':') ? '  ' : ''}`))
    event.preventDefault();
}

/** A plain text area, over a copy of its lines that carries their numbers and marks. */
export function Code({ text, errors, warnings, onChange }: CodeProps): VNode {
  const area = useRef<HTMLTextAreaElement>(null);
  const listId = useId();
  const lines = text.split('\n');
  const problems = [
    ...errors.map((problem) => ({ ...problem, tone: 'bad' as const })),
    ...warnings.map((problem) => ({ ...problem, tone: 'warn' as const })),
  ];
  const select = (line: number): void => {
    const start = lines.slice(0, line - 1).reduce((length, each) => length + each.length + 1, 0);
    area.current?.focus();
    area.current?.setSelectionRange(start, start + (lines[line - 1]?.length ?? 0));
  };
  return (
    <>
      <div class="code">
        <div class="sheet">
          <ol aria-hidden="true">
            {lines.map((line, index) => {
              const problem = problems.find((each) => each.line === index + 1);
              return (
                <li key={index} class={problem?.tone}>
                  <span>{line}</span>
                  {problem && <em>{plainProblem(problem)}</em>}
                </li>
              );
            })}
          </ol>
          <textarea
            ref={area}
            aria-label="The group, as YAML"
            aria-invalid={errors.length > 0}
            aria-describedby={listId}
            value={text}
            readOnly={!onChange}
            wrap="off"
            spellcheck={false}
            autocapitalize="none"
            autocomplete="off"
            onInput={(event) => onChange?.(event.currentTarget.value)}
            onKeyDown={(event) => indentOnEnter(event, event.currentTarget)}
          />
        </div>
      </div>
      <div id={listId} class="problems" role="alert">
        {problems.map(({ file, line, key, message, tone }, index) => (
          <p key={index}>
            <Badge tone={tone}>{tone === 'bad' ? 'Error' : 'Warning'}</Badge>{' '}
            {line !== undefined && (
              <button type="button" class="link" onClick={() => select(line)}>
                Line {line}
              </button>
            )}{' '}
            {plainProblem({ file, key, message })}{' '}
            {key?.includes('.') && (
              <small>
                at <code>{key}</code>
              </small>
            )}
          </p>
        ))}
      </div>
    </>
  );
}
