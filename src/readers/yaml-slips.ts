import { COLLECTION_STYLE, EVENT_ID, type Event, SCALAR_STYLE } from 'js-yaml';
import { THRESHOLD_KEYS } from '../model/policy-spec.js';

/* What a web page, a word processor or another country's numbers leave in YAML. No message quotes a value, which may be a password. */

export interface Slip {
  offset: number;
  message: string;
}

/** Spaces that YAML takes for letters, and characters with no width. */
const ODD = '[\\u00a0\\u2000-\\u200b\\u202f\\u2060\\u3000\\ufeff]';
const ODD_AS_SYNTAX = new RegExp(`^(?:-|[^\\s:]+:)?${ODD}|${ODD}(?:#|$)`);
const ODD_IN_LAYOUT = new RegExp(`^ *(?:- *)?(?:[^\\s:#]+:)?${ODD}`, 'm');
const CURLY_QUOTED = /^[“”„‘’‚«].*[“”‘’»]$/s;
/** Only the needless last zero gives it away: 1.125 is taken at its word. */
const THOUSANDS = /^-?[1-9]\d{0,2}\.\d\d0$/;

function oddCharacter(found: RegExpExecArray, start: number): Slip {
  const at = found[0].search(new RegExp(ODD));
  const code = found[0].charCodeAt(at).toString(16).toUpperCase().padStart(4, '0');
  const message = `there is a no-break or invisible space (U+${code}), which YAML does not take for a space; delete it, or type a plain one`;
  return { offset: start + found.index + at, message };
}

/** Why text that does not parse at `position` fails, where the parser's own reason would not tell. */
export function causeOfFailure(text: string, position: number): Slip | undefined {
  const fence = text.search(/^```/m);
  if (fence >= 0 && fence <= position) return { offset: fence, message: "this is Markdown's ``` line; delete it" };
  const odd = ODD_IN_LAYOUT.exec(text);
  return odd && odd.index <= position ? oddCharacter(odd, 0) : undefined;
}

function slipInScalar(written: string, offset: number, mayBeGrouped: boolean): Slip | undefined {
  const odd = ODD_AS_SYNTAX.exec(written);
  if (odd) return oddCharacter(odd, offset);
  if (CURLY_QUOTED.test(written))
    return { offset, message: 'YAML would keep these curly quotes as part of the text; use straight ones' };
  if (mayBeGrouped && THOUSANDS.test(written))
    return { offset, message: 'a number such as 1.500 may have decimals or thousands; write it as 1.5 or as 1500' };
  return undefined;
}

interface Parent {
  /** Absent in a list. */
  keys: Set<string> | undefined;
  inBraces: boolean;
  entries: number;
  key: string;
}

/**
 * The first place where valid YAML says something else than it seems to, and the keys that a mapping repeats.
 * @param foreign Whether numbers other than thresholds are another program's, such as a version 1.100.
 */
export function findSlips(text: string, events: readonly Event[], foreign: boolean): { slip?: Slip; repeats: Slip[] } {
  const parents: Parent[] = [];
  const repeats: Slip[] = [];
  for (const event of events) {
    if (event.type === EVENT_ID.POP) {
      parents.pop();
      continue;
    }
    const parent = parents.at(-1);
    const isKey = parent?.keys !== undefined && parent.entries++ % 2 === 0;
    if (event.type === EVENT_ID.ALIAS) continue;
    if (event.type !== EVENT_ID.SCALAR) {
      const isMapping = event.type === EVENT_ID.MAPPING;
      const inBraces = isMapping && event.style === COLLECTION_STYLE.FLOW;
      parents.push({ keys: isMapping ? new Set() : undefined, inBraces, entries: 0, key: '' });
      continue;
    }
    const { valueStart: offset, valueEnd } = event;
    const written = text.slice(offset, valueEnd);
    if (isKey) {
      parent.key = written;
      if (parent.keys?.has(written) && written !== '<<')
        repeats.push({ offset, message: 'an earlier line has this key too, and is ignored' });
      parent.keys?.add(written);
    }
    if (event.style !== SCALAR_STYLE.PLAIN || (!isKey && parent?.key === 'description')) continue;
    if (isKey && parent.inBraces && /^\d,\d$/.test(text.slice(offset - 2, offset + 1)) && text[valueEnd] !== ':') {
      const message = 'a comma ends the number here; write decimals as 1.5, and thousands as 1500';
      return { slip: { offset, message }, repeats };
    }
    const slip = slipInScalar(written, offset, !isKey && (!foreign || THRESHOLD_KEYS.includes(parent?.key ?? '')));
    if (slip) return { slip, repeats };
  }
  return { repeats };
}
