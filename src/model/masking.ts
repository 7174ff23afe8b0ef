import { bytesOf, type Folded, isFiller, readingsOf } from '../util/unescape.js';
import { encodingsOf, isOrdinary, partsOf, spellingsOf } from './secret-forms.js';

const MASK = '***';
/** A piece of a secret is masked from this length, unless it could be from any message. */
const PIECE = 8;
/** From this length it is masked whatever it looks like. */
const SURE_PIECE = 12;
/** A secret's beginning or end is masked from this length, where the text shows that it was cut there. */
const STUB = 4;
/** These bound the work for a large or repetitive secret. Of a large one, only longer pieces are then found. */
const MOST_SEEDS = 8192;
const MOST_PLACES = 4;
const ELLIPSIS = /\xe2\x80\xa6|\.\.\./g;

/** One way to write a secret, folded as texts are. */
interface Form {
  text: string;
  spaced: boolean;
  /** The quotes and the like that folding took off its ends. */
  lead: string;
  trail: string;
}

type Span = [start: number, end: number];

function hashAt(text: string, at: number, length: number): number {
  let hash = 0;
  for (let next = at; next < at + length; next++) hash = (Math.imul(hash, 131) + text.charCodeAt(next)) & 0x3fffffff;
  return hash;
}

function splitsWord(text: string, span: Span): boolean {
  return span.some((at) => at > 0 && /^[a-z]{2}$/i.test(text.slice(at - 1, at + 1)));
}

/** "production" may be in any message. "supersec", standing alone, was cut from "supersecret". */
function mayBeChance(bytes: string, span: Span, form: Form, inForm: Span): boolean {
  return isOrdinary(bytes.slice(...span)) && (form.spaced || splitsWord(bytes, span) || !splitsWord(form.text, inForm));
}

/** Takes in the form's own quotes, so that `"abc"` is masked whole. */
function withEnds(bytes: string, [from, to]: Span, lead: string, trail: string): Span {
  let [start, end] = [from, to];
  for (const character of [...lead].reverse()) if (bytes[start - 1] === character) start--;
  for (const character of trail) {
    if (bytes[end] === '\\' && bytes[end + 1] === character) end += 2;
    else if (bytes[end] === character) end++;
  }
  return [start, end];
}

/**
 * Hides secrets in text, whole or in pieces, and however they are escaped or encoded.
 * The time that it takes follows the text's length, whatever the number and size of the secrets.
 */
export class Masker {
  private readonly values = new Set<string>();
  /** Most maskers never see a text, so nothing is worked out until one does. */
  private pending: string[] = [];
  /** By the hash of PIECE bytes, where they are found. */
  private readonly seeds = new Map<number, [form: Form, at: number][]>();
  /** The forms that are too short to be sure pieces, and the hashes of all that they begin with. */
  private readonly short = new Map<string, Form>();
  private readonly shortBeginnings = new Set<number>();
  private readonly beginnings = new Set<string>();
  private readonly endings = new Set<string>();
  /** Secrets of which folding leaves next to nothing. */
  private readonly verbatim: string[] = [];

  constructor(values: Iterable<string> = []) {
    for (const value of values) this.add(value);
  }

  add(value: string): void {
    if (!this.values.has(value) && value.trim()) this.pending.push(value.trim());
    this.values.add(value);
  }

  get size(): number {
    return this.values.size;
  }

  knows(value: string): boolean {
    return this.values.has(value);
  }

  /** Does now what the next text would have to wait for. */
  prepare(): void {
    for (const value of this.pending) this.learn(value);
    this.pending = [];
  }

  readonly mask = (text: string): string => {
    if (this.values.size === 0) return text;
    this.prepare();
    const bytes = bytesOf(this.verbatim.reduce((rest, value) => rest.replaceAll(value, MASK), text));
    const spans = [...readingsOf(bytes)].flatMap((reading) => [
      ...this.pieces(bytes, reading),
      ...this.shortForms(bytes, reading),
      ...this.stubs(bytes, reading),
    ]);
    if (spans.length === 0 && this.verbatim.length === 0) return text;
    let [masked, done] = ['', -1];
    const isInsideCharacter = (at: number): boolean => (bytes.charCodeAt(at) & 0xc0) === 0x80;
    for (let [start, end] of spans.sort((a, b) => a[0] - b[0])) {
      while (isInsideCharacter(start)) start--;
      while (isInsideCharacter(end)) end++;
      if (start > done) masked += bytes.slice(Math.max(0, done), start) + MASK;
      done = Math.max(done, end);
    }
    return Buffer.from(masked + bytes.slice(Math.max(0, done)), 'latin1').toString();
  };

  private learn(value: string): void {
    const bytes = bytesOf(value);
    const solid = bytes.length < 64 ? [...bytes].filter((byte) => !isFiller(byte.charCodeAt(0))).length : STUB;
    if (solid < Math.min(STUB, bytes.length)) this.verbatim.push(value);
    for (const plain of [value, ...partsOf(value)]) {
      for (const written of spellingsOf(plain))
        for (const { text, starts, ends } of readingsOf(written)) {
          const [lead, trail] = [written.slice(0, starts[0]), written.slice(ends[text.length - 1])];
          if (text)
            this.index({ text, spaced: written.includes(' '), lead: lead.slice(-STUB), trail: trail.slice(0, STUB) });
        }
      // These have no escapes and no other filler, so they are folded the quick way.
      for (const encoded of encodingsOf(plain))
        this.index({ text: encoded.toLowerCase().replaceAll('+', ''), spaced: false, lead: '', trail: '' });
    }
  }

  private index(form: Form): void {
    const { text } = form;
    if (text.length < SURE_PIECE) {
      this.short.set(text, form);
      for (let length = 1; length <= text.length; length++) this.shortBeginnings.add(hashAt(text, 0, length));
    }
    for (let length = STUB; length < Math.min(SURE_PIECE, text.length); length++) {
      this.beginnings.add(text.slice(0, length));
      this.endings.add(text.slice(-length));
    }
    const stride = Math.ceil(text.length / MOST_SEEDS);
    for (let at = 0; at + PIECE <= text.length; at += stride) {
      const hash = hashAt(text, at, PIECE);
      const places = this.seeds.get(hash);
      if (!places) this.seeds.set(hash, [[form, at]]);
      else if (places.length < MOST_PLACES) places.push([form, at]);
    }
  }

  /** Finds a seed, and follows the secret from there both ways. */
  private *pieces(bytes: string, { text, starts, ends }: Folded): Generator<Span> {
    let done = 0;
    for (let at = 0; at + PIECE <= text.length; at++) {
      const floor = Math.max(0, done - SURE_PIECE);
      for (const [form, place] of this.seeds.get(hashAt(text, at, PIECE)) ?? []) {
        const shift = place - at;
        let [start, end] = [at, at];
        while (end < text.length && text[end] === form.text[end + shift]) end++;
        if (end - at < PIECE) continue;
        while (start > floor && text[start - 1] === form.text[start - 1 + shift]) start--;
        const span: Span = [starts[start] as number, ends[end - 1] as number];
        if (end - start < SURE_PIECE && mayBeChance(bytes, span, form, [start + shift, end + shift])) continue;
        const [first, last] = [start + shift === 0, end + shift === form.text.length];
        yield withEnds(bytes, span, first ? form.lead : '', last ? form.trail : '');
        done = Math.max(done, end);
      }
      at = Math.max(at, done - PIECE);
    }
  }

  private *shortForms(bytes: string, { text, starts, ends }: Folded): Generator<Span> {
    for (let at = 0; at < text.length; at++) {
      for (let end = at + 1; end <= text.length && this.shortBeginnings.has(hashAt(text, at, end - at)); end++) {
        const form = this.short.get(text.slice(at, end));
        if (!form) continue;
        const span: Span = [starts[at] as number, ends[end - 1] as number];
        // "test" is not in "a late start", nor "on" in "done".
        if (end - at < PIECE && !form.spaced && bytes.slice(...span).includes(' ')) continue;
        if (end - at < STUB && /[a-z\d]/i.test((bytes[span[0] - 1] ?? '') + (bytes[span[1]] ?? ''))) continue;
        yield withEnds(bytes, span, form.lead, form.trail);
      }
    }
  }

  /** What a cut has left of a secret, beside an ellipsis or at an end of the text. */
  private *stubs(bytes: string, { text, starts, ends }: Folded): Generator<Span> {
    const marks = [...text.matchAll(ELLIPSIS)].map(({ index }) => [index, index + 3, true] as const);
    for (const [before, after, marked] of [...marks, [text.length, 0, false] as const]) {
      for (let length = STUB; length < SURE_PIECE; length++) {
        for (const [known, start] of [
          [this.beginnings, before - length],
          [this.endings, after],
        ] as const) {
          if (start < 0 || start + length > text.length || !known.has(text.slice(start, start + length))) continue;
          const span: Span = [starts[start] as number, ends[start + length - 1] as number];
          if (marked || !isOrdinary(bytes.slice(...span))) yield span;
        }
      }
    }
  }
}
