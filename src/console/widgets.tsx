import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useId, useRef } from 'preact/hooks';
import type { NodeCondition } from '../model/explanation.js';
import type { Polled } from './api.js';
import { momentOf, secondsOf, sentence, whole } from './format.js';

export type Tone = 'bad' | 'warn' | 'held' | 'good' | 'plain';
type Parent = { children?: ComponentChildren };

/** Each tone has a shape of its own, so that none is told by colour alone. */
const SHAPES: Partial<Record<Tone, string>> = {
  bad: 'M2 2l6 6M8 2l-6 6',
  warn: 'M5 1.8L8.6 8.2H1.4z',
  held: 'M3 1.5v7M7 1.5v7',
  good: 'M1.5 5.5L4 8l4.5-5.5',
};

export const CONDITIONS: Record<NodeCondition, { label: string; tone: Tone; meaning: string }> = {
  failing: { label: 'Failing', tone: 'bad', meaning: 'Its last action failed' },
  crash_loop: { label: 'Crash loop', tone: 'bad', meaning: 'Instances keep dying' },
  count_uncertain: { label: 'Count uncertain', tone: 'bad', meaning: 'A call had no answer' },
  capacity_missing: { label: 'Capacity missing', tone: 'bad', meaning: 'Instances did not come' },
  stalled: { label: 'Stalled', tone: 'bad', meaning: 'More workers do not help' },
  source_failing: { label: 'Source failing', tone: 'warn', meaning: 'Its polls fail' },
  blind: { label: 'Blind', tone: 'warn', meaning: 'Metrics are missing' },
  flapping: { label: 'Flapping', tone: 'warn', meaning: 'Scale-ins are undone' },
  at_max: { label: 'At max', tone: 'warn', meaning: 'It wants to grow' },
  over_budget: { label: 'Over budget', tone: 'warn', meaning: 'Its spikes cost too much' },
  paused: { label: 'Paused', tone: 'held', meaning: 'Policies may not act' },
  pinned: { label: 'Pinned', tone: 'held', meaning: 'Count set by hand' },
  scale_in_held: { label: 'Scale-in held', tone: 'held', meaning: 'Busy or protected' },
};

export function Badge({ tone, children }: Parent & { tone: Tone }): VNode {
  return (
    <span class={`badge ${tone}`}>
      {SHAPES[tone] && (
        <svg viewBox="0 0 10 10" aria-hidden="true">
          <path d={SHAPES[tone]} />
        </svg>
      )}
      {children}
    </span>
  );
}

export function Conditions({ conditions }: { conditions: NodeCondition[] }): VNode {
  return (
    <>
      {conditions.map((each) => (
        <Badge key={each} tone={CONDITIONS[each].tone}>
          {CONDITIONS[each].label}
        </Badge>
      ))}
    </>
  );
}

/** Takes the focus on arrival, so that the keyboard and screen readers start at the new page. */
export function Title({ text }: { text: string }): VNode {
  const heading = useRef<HTMLHeadingElement>(null);
  useEffect(() => {
    document.title = `${text} · Tidemark`;
    heading.current?.focus();
  }, [text]);
  return (
    <h1 ref={heading} tabIndex={-1}>
      {text}
    </h1>
  );
}

interface PanelProps extends Parent {
  title: string;
  /** Beside the title. */
  note?: ComponentChildren;
  tools?: ComponentChildren;
}

export function Panel({ title, note, tools, children }: PanelProps): VNode {
  const id = useId();
  return (
    <section class="panel" aria-labelledby={id}>
      <header>
        <h2 id={id}>{title}</h2>
        {note && <small class="note">{note}</small>}
        {tools}
      </header>
      {children}
    </section>
  );
}

export function Empty({ title, command, children }: Parent & { title: string; command?: string }): VNode {
  return (
    <div class="empty">
      <strong>{title}</strong>
      <p>{children}</p>
      {command && <pre>{command}</pre>}
    </div>
  );
}

export function Fault({ error }: { error: Error | undefined }): VNode | null {
  return error ? (
    <p class="notice bad" role="alert">
      {sentence(error.message)}
    </p>
  ) : null;
}

/** What stands in for an answer that has not come, or above one that has grown old. */
export function Progress({ of: { data, error } }: { of: Polled<unknown> }): VNode | null {
  if (data === undefined) return error ? <Fault error={error} /> : <p class="loading">Loading…</p>;
  return error ? (
    <p class="notice warn" role="alert">
      {sentence(error.message)} What you see may be out of date; trying again.
    </p>
  ) : null;
}

export function Moment({ time }: { time: string }): VNode {
  return (
    <time dateTime={time} title={time}>
      {momentOf(secondsOf(time))}
    </time>
  );
}

export function Change({ from, to }: { from: number; to: number }): VNode {
  return (
    <span class="change">
      {to > from ? '▲' : '▼'} {from} → {to}
    </span>
  );
}

/** An action's first reason is its cause, so the rest are `folded` away. */
export function Reasons({ of: [first, ...rest], folded }: { of: { message: string }[]; folded: boolean }): VNode {
  const further = rest.map(({ message }, index) => (
    <small key={index} class="further">
      {message}
    </small>
  ));
  return (
    <>
      {first?.message}
      {folded && rest.length > 0 ? (
        <details class="further">
          <summary>{rest.length} more</summary>
          {further}
        </details>
      ) : (
        further
      )}
    </>
  );
}

interface PagerProps {
  of: string;
  page: { total: number; size: number; offset: number };
  onMove(offset: number): void;
}

/** Its buttons are never `disabled`, which would drop the focus on reaching the last page. */
export function Pager({ of, page: { total, size, offset }, onMove }: PagerProps): VNode | null {
  if (total <= size && offset === 0) return null;
  const [first, last] = [offset === 0, offset + size >= total];
  const previous = Math.max(0, Math.min(offset, Math.ceil(total / size) * size) - size);
  return (
    <nav class="pager" aria-label={`Pages of ${of}`}>
      <span>
        {whole(Math.min(total, offset + 1))}–{whole(Math.min(total, offset + size))} of {whole(total)}
      </span>
      <button type="button" aria-disabled={first} onClick={() => first || onMove(previous)}>
        Previous
      </button>
      <button type="button" aria-disabled={last} onClick={() => last || onMove(offset + size)}>
        Next
      </button>
    </nav>
  );
}

interface FieldProps {
  label: string;
  value: string;
  onChange(value: string): void;
}

export function Choice({ label, options, value, onChange }: FieldProps & { options: string[] }): VNode {
  const name = useId();
  return (
    <fieldset class="choice" aria-label={label}>
      {options.map((option) => (
        <label key={option}>
          <input type="radio" name={name} checked={option === value} onChange={() => onChange(option)} />
          {option}
        </label>
      ))}
    </fieldset>
  );
}

/** `/` reaches it from anywhere on the page. */
export function Search({ label, value, onChange }: FieldProps): VNode {
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => {
    const onKey = (event: KeyboardEvent): void => {
      if (event.key !== '/' || event.target instanceof HTMLInputElement) return;
      event.preventDefault();
      input.current?.focus();
    };
    addEventListener('keydown', onKey);
    return () => removeEventListener('keydown', onKey);
  }, []);
  return (
    <input
      ref={input}
      class="search"
      type="search"
      aria-label={label}
      placeholder={label}
      aria-keyshortcuts="/"
      value={value}
      onInput={(event) => onChange(event.currentTarget.value)}
    />
  );
}
