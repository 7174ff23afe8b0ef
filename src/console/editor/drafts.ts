import { useState } from 'preact/hooks';
import type { GroupTextResource } from '../../api/console-resources.js';
import { currentPlace } from '../place.js';

export interface Draft {
  text: string;
  /** The saved version that it began from. A new group has none. */
  base: GroupTextResource | undefined;
}

/** Unsaved text by tenant, deployment and group. It outlasts a look at another page, and a session's end. */
const drafts = new Map<string, Draft>();
addEventListener('beforeunload', (event) => drafts.size > 0 && event.preventDefault());

export type DraftState = [draft: Draft | undefined, keep: (draft: Draft | undefined) => void];

export function useDraft(deployment: string, group = ''): DraftState {
  const key = `${currentPlace().tenant}/${deployment}/${group}`;
  const [draft, setDraft] = useState(drafts.get(key));
  const keep = (next: Draft | undefined): void => {
    if (next) drafts.set(key, next);
    else drafts.delete(key);
    setDraft(next);
  };
  return [draft, keep];
}
