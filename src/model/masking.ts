import { atOnce, inTurns } from '../util/slices.js';
import { bytesOf, type Folded, isFiller, readingsOf, STEP } from '../util/unescape.js';
import { Cover, MASK, type Span } from './masked-text.js';
import { encodingsOf, isLetter, isOrdinary, partsOf, spellingsOf } from './secret-forms.js';

/** A piece of a secret is masked from this length, unless it could be from any message. */
const PIECE = 8;
/** From this length it is masked whatever it looks like. */
const SURE_PIECE = 12;
/** A secret's beginning or end is masked from this length, where the text shows that it was cut there. */
const STUB = 4;
/** These bound the work for a large or repetitive secret. Of a large one, only longer pieces are then found. */
const MOST_SEEDS = 8192;
const MOST_PLACES = 4;
/** Every key and certificate has these lines. To mask them would take words out of "self-signed certificate". */
const PEM_LABEL = /-----(?:BEGIN|END) (?:[A-Z]{1,9} )?(?:CERTIFICATE|PRIVATE KEY|PUBLIC KEY)-----/g;
const ELLIPSIS = /\xe2\x80\xa6|\.\.\./g;

/** One way to write a secret, folded as texts are. */
interface Form {
  text: string;
  spaced: boolean;
  /** The quotes and the like that folding took off its ends. */
  lead: string;
  trail: string;
}

/** A tree of forms, with a branch for each next byte. */
interface Branch {
  form?: Form;
  next: Map<number, Branch>;
}

function hashAt(text: string, at: number, length: number): number {
  let hash = 0;
  for (let next = at; next < at + length; next++) hash = (Math.imul(hash, 131) + text.charCodeAt(next)) & 0x3fffffff;
  return hash;
}

function splitsWord(text: string, span: Span): boolean {
  return (
    (isLetter(text, span[0] - 1) && isLetter(text, span[0])) || (isLetter(text, span[1] - 1) && isLetter(text, span[1]))
  );
}

/** "production" may be in any message. "supersec", standing alone, was cut from "supersecret". */
function mayBeChance(bytes: string, span: Span, form: Form, inForm: Span): boolean {
  return (
    (form.spaced || splitsWord(bytes, span) || !splitsWord(form.text, inForm)) && isOrdinary(bytes, span[0], span[1])
  );
}

/**
 * Hides secrets in text, whole or in pieces, and however they are escaped or encoded.
 * The time that it takes follows the text's length, whatever the number and size of the secrets.
 */
export class Masker {
  private readonly values = new Set<string>();
  /** Most maskers never see a text, so nothing is worked out until one does. */
  private readonly pending = new Set<string>();
  /** By the hash of PIECE bytes, where they are found. */
  private readonly seeds = new Map<number, { form: Form; place: number }[]>();
  /** The forms that are too short to be sure pieces. */
  private readonly short: Branch = { next: new Map() };
  private readonly beginnings = new Set<string>();
  private readonly endings = new Set<string>();
  /** Secrets of which folding leaves next to nothing. */
  private readonly verbatim: string[] = [];

  constructor(values: Iterable<string> = []) {
    for (const value of values) this.add(value);
  }

  add(value: string): void {
    const secret = value.replace(PEM_LABEL, '').trim();
    if (!this.values.has(value) && secret) this.pending.add(secret);
    this.values.add(value);
  }

  get size(): number {
    return this.values.size;
  }

  knows(value: string): boolean {
    return this.values.has(value);
  }

  /** Does now what the next text would have to wait for. */
  prepare(): Promise<void> {
    return inTurns(this.learnPending());
  }

  /** For a text of up to tens of kilobytes. */
  readonly mask = (text: string): string => atOnce(this.masking(text));

  /** The same for a text of any length, with the event loop going round meanwhile. */
  maskInTurns(text: string): Promise<string> {
    return inTurns(this.masking(text));
  }

  private *masking(text: string): Generator<void, string> {
    if (this.values.size === 0) return text;
    yield* this.learnPending();
    let rest = text;
    for (const value of this.verbatim) {
      rest = rest.replaceAll(value, MASK);
      yield;
    }
    const cover = new Cover(bytesOf(rest));
    for (const reading of yield* readingsOf(cover.bytes)) {
      yield* this.pieces(cover, reading);
      yield* this.shortForms(cover, reading);
      yield* this.stubs(cover, reading);
    }
    return cover.isEmpty ? rest : yield* cover.masked();
  }

  /** A value stays pending until it is wholly learnt, so a text that comes during a pause is still masked. */
  private *learnPending(): Generator<void> {
    for (const value of this.pending) {
      yield* this.learn(value);
      this.pending.delete(value);
    }
  }

  private *learn(value: string): Generator<void> {
    const bytes = bytesOf(value);
    const solid = bytes.length < 64 ? [...bytes].filter((byte) => !isFiller(byte.charCodeAt(0))).length : STUB;
    if (solid < Math.min(STUB, bytes.length)) this.verbatim.push(value);
    for (const plain of [value, ...partsOf(value)]) {
      for (const written of spellingsOf(plain))
        for (const { text, starts, ends } of yield* readingsOf(written)) {
          const [lead, trail] = [written.slice(0, starts[0]), written.slice(ends[text.length - 1])];
          if (text)
            this.index({ text, spaced: written.includes(' '), lead: lead.slice(-STUB), trail: trail.slice(0, STUB) });
        }
      yield;
      // These have no escapes and no other filler, so they are folded the quick way.
      for (const encoded of encodingsOf(plain)) {
        yield;
        this.index({ text: encoded.toLowerCase().replaceAll('+', ''), spaced: false, lead: '', trail: '' });
      }
    }
  }

  private index(form: Form): void {
    const { text } = form;
    if (text.length < SURE_PIECE) {
      let branch = this.short;
      for (const byte of Buffer.from(text, 'latin1')) {
        if (!branch.next.has(byte)) branch.next.set(byte, { next: new Map() });
        branch = branch.next.get(byte) as Branch;
      }
      branch.form = form;
    }
    for (let length = STUB; length < Math.min(SURE_PIECE, text.length); length++) {
      this.beginnings.add(text.slice(0, length));
      this.endings.add(text.slice(-length));
    }
    const stride = Math.ceil(text.length / MOST_SEEDS);
    for (let at = 0; at + PIECE <= text.length; at += stride) {
      const hash = hashAt(text, at, PIECE);
      const places = this.seeds.get(hash);
      if (!places) this.seeds.set(hash, [{ form, place: at }]);
      else if (places.length < MOST_PLACES) places.push({ form, place: at });
    }
  }

  /** Finds a seed, and follows the secret from there both ways. */
  private *pieces(cover: Cover, { text, starts, ends }: Folded): Generator<void> {
    let done = 0;
    for (let at = 0, tried = 1; at + PIECE <= text.length; at = Math.max(at, done - PIECE) + 1) {
      if (tried++ % STEP === 0) yield;
      const places = this.seeds.get(hashAt(text, at, PIECE));
      if (!places) continue;
      const floor = Math.max(0, done - SURE_PIECE);
      for (const { form, place } of places) {
        const shift = place - at;
        const least = Math.max(floor, -shift);
        const most = Math.min(text.length, form.text.length - shift);
        let start = at;
        let end = at;
        while (end < most && text.charCodeAt(end) === form.text.charCodeAt(end + shift)) end++;
        if (end - at < PIECE) continue;
        while (start > least && text.charCodeAt(start - 1) === form.text.charCodeAt(start - 1 + shift)) start--;
        const span: Span = [starts[start] as number, ends[end - 1] as number];
        if (end - start < SURE_PIECE && mayBeChance(cover.bytes, span, form, [start + shift, end + shift])) continue;
        cover.add(span, start + shift === 0 ? form.lead : '', end + shift === form.text.length ? form.trail : '');
        done = Math.max(done, end);
      }
    }
  }

  private *shortForms(cover: Cover, { text, starts, ends }: Folded): Generator<void> {
    const { bytes } = cover;
    for (let at = 0; at < text.length; at++) {
      if (at % STEP === STEP - 1) yield;
      let branch: Branch | undefined = this.short;
      for (let end = at + 1; branch && end <= text.length; end++) {
        branch = branch.next.get(text.charCodeAt(end - 1));
        const form = branch?.form;
        if (!form) continue;
        const span: Span = [starts[at] as number, ends[end - 1] as number];
        // "test" is not in "a late start", nor "on" in "done".
        if (end - at < PIECE && !form.spaced && bytes.slice(span[0], span[1]).includes(' ')) continue;
        if (end - at < STUB && /[a-z\d]/i.test((bytes[span[0] - 1] ?? '') + (bytes[span[1]] ?? ''))) continue;
        cover.add(span, form.lead, form.trail);
      }
    }
  }

  /** What a cut has left of a secret, beside an ellipsis or at an end of the text. */
  private *stubs(cover: Cover, { text, starts, ends }: Folded): Generator<void> {
    const find = (known: Set<string>, start: number, end: number, marked: boolean): void => {
      if (start < 0 || end > text.length || !known.has(text.slice(start, end))) return;
      const span: Span = [starts[start] as number, ends[end - 1] as number];
      if (marked || !isOrdinary(cover.bytes, ...span)) cover.add(span);
    };
    const around = (before: number, after: number, marked: boolean): void => {
      for (let length = STUB; length < SURE_PIECE; length++) {
        find(this.beginnings, before - length, before, marked);
        find(this.endings, after, after + length, marked);
      }
    };
    around(text.length, 0, false);
    let marks = 0;
    for (const { index } of text.matchAll(ELLIPSIS)) {
      around(index, index + 3, true);
      if (++marks % STEP === 0) yield;
    }
  }
}
