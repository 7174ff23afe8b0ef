import { readFileSync, statSync } from 'node:fs';
import { InvalidInputError, messageOf } from '../util/errors.js';

export function encodingOf(bytes: Uint8Array): string {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}

/** Text from a file's bytes: UTF-8 or UTF-16, with or without a byte-order mark. A code page is never guessed. */
export function decodeText(bytes: Uint8Array, file: string): string {
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const lenient = new TextDecoder(encoding).decode(bytes);
    const line = lenient.slice(0, lenient.indexOf('\ufffd')).split('\n').length;
    throw new InvalidInputError([{ file, line, message: 'this is not UTF-8 or UTF-16 text; save the file as UTF-8' }]);
  }
}

const FILE_ERRORS: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'this is a folder, not a file',
  EACCES: 'permission to read it is denied',
};

export function tooLarge(file: string, mostBytes: number): InvalidInputError {
  return new InvalidInputError([{ file, message: `it is larger than the limit of ${mostBytes / 2 ** 20} MiB` }]);
}

/** A password or token on one line, without the line break that an editor or `echo` adds. More lines stay as they are. */
export function withoutFinalBreak(text: string): string {
  return /^([^\r\n]*)[\r\n]*$/.exec(text)?.[1] ?? text;
}

/** `-` is standard input. */
export function readTextFile(file: string, mostBytes: number, label = file): string {
  let bytes: Buffer | undefined;
  try {
    if (file === '-' || statSync(file).size <= mostBytes) bytes = readFileSync(file === '-' ? 0 : file);
  } catch (error) {
    const message = FILE_ERRORS[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error);
    throw new InvalidInputError([{ file: label, message }]);
  }
  if (!bytes || bytes.length > mostBytes) throw tooLarge(label, mostBytes);
  return decodeText(bytes, label);
}
