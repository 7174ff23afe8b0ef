import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { Choice } from '../widgets.js';
import { type DiffLine, diffLines, nearChanges } from './line-diff.js';

const SIGNS: Record<DiffLine['kind'], string> = { same: ' ', removed: '-', added: '+', skipped: ' ' };
const VIEWS = ['What they changed', 'What yours would change'];

function Diff({ from, to }: { from: string; to: string }): VNode {
  const lines = diffLines(from, to);
  if (lines.every(({ kind }) => kind === 'same')) return <p class="hint">The two texts are the same.</p>;
  return (
    <pre class="diff">
      {nearChanges(lines).map(({ kind, text }, index) => (
        <span key={index} class={kind}>
          {SIGNS[kind]} {text}
          {'\n'}
        </span>
      ))}
    </pre>
  );
}

interface ConflictProps {
  /** The text that the user began from, what is saved now if anything is, and the user's own. */
  base: string;
  theirs: string | undefined;
  mine: string;
  onTakeTheirs(): void;
  onOverwrite(): void;
}

export function Conflict({ base, theirs, mine, onTakeTheirs, onOverwrite }: ConflictProps): VNode {
  const [view, setView] = useState(VIEWS[0] as string);
  const [firstSeen] = useState(theirs);
  const isGone = theirs === undefined;
  return (
    <section class="conflict" aria-label="Conflict">
      <p class="notice warn" role="alert">
        <b>
          Someone {isGone ? 'detached' : 'changed'} this group{isGone || theirs === firstSeen ? '' : ' again'} while you
          were editing it.
        </b>{' '}
        Your text is not saved.
        {!isGone && ' You can work their change into it before you overwrite.'}
      </p>
      {!isGone && (
        <>
          <Choice label="Difference to show" options={VIEWS} value={view} onChange={setView} />
          {view === VIEWS[0] ? <Diff from={base} to={theirs} /> : <Diff from={theirs} to={mine} />}
        </>
      )}
      <div class="buttons">
        <button type="button" onClick={onTakeTheirs}>
          {isGone ? 'Leave it detached' : 'Take theirs, and drop mine'}
        </button>
        <button type="button" onClick={onOverwrite}>
          {isGone ? 'Attach mine' : 'Overwrite theirs with mine'}
        </button>
      </div>
    </section>
  );
}
