import type { ComponentChildren, VNode } from 'preact';
import { useId, useLayoutEffect, useRef } from 'preact/hooks';
import { type ApiError, useAction } from './api.js';
import { useAnnounce } from './context.js';
import { plainProblem } from './format.js';
import { Fault } from './widgets.js';

export type Fields = Record<string, string | undefined>;

interface DialogProps {
  title: string;
  verb: string;
  /** Given the fields that are not empty. Returns what to announce. */
  onSubmit(fields: Fields): Promise<string>;
  onClose(): void;
  children: ComponentChildren;
}

export function fieldsOf(form: HTMLFormElement): Fields {
  return Object.fromEntries([...new FormData(form)].map(([name, value]) => [name, String(value) || undefined]));
}

/** Calls each field by its label, and not by its key in the request. */
function inPlainWords(error: ApiError | undefined, form: HTMLFormElement | null | undefined): Error | undefined {
  if (!error?.problems.length) return error;
  const labelOf = (key = ''): string | undefined =>
    (form?.elements.namedItem(key) as HTMLInputElement | null)?.labels?.[0]?.firstChild?.textContent ?? undefined;
  return new Error(error.problems.map((problem) => plainProblem(problem, labelOf(problem.key))).join('\n'));
}

/** A modal form. A refusal shows in it, and what was typed stays. */
export function Dialog({ title, verb, onSubmit, onClose, children }: DialogProps): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const id = useId();
  const announce = useAnnounce();
  const { busy, error, run } = useAction();
  useLayoutEffect(() => dialog.current?.showModal(), []);
  const submit = (form: HTMLFormElement): void =>
    run(async () => {
      announce(await onSubmit(fieldsOf(form)));
      dialog.current?.close();
    });
  return (
    <dialog ref={dialog} aria-labelledby={id} onClose={onClose}>
      <form
        onSubmit={(event) => {
          event.preventDefault();
          submit(event.currentTarget);
        }}
      >
        <h2 id={id}>{title}</h2>
        {children}
        <Fault error={inPlainWords(error, dialog.current?.querySelector('form'))} />
        <div class="buttons">
          <button type="button" onClick={() => dialog.current?.close()}>
            Cancel
          </button>
          <button type="submit" class="primary" aria-disabled={busy}>
            {verb}
          </button>
        </div>
      </form>
    </dialog>
  );
}
