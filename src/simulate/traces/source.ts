import { InvalidInputError } from '../../util/errors.js';

export interface TraceOptions {
  /** The load's column, by name or by number from 1, or the metric to take. Several columns are summed. */
  column?: string | string[];
  timeColumn?: string;
  /** Each row is one request. */
  requests?: boolean;
  /** The values only grow, and the load is their increase a second. */
  counter?: boolean;
  dateOrder?: 'dmy' | 'mdy';
  decimal?: 'point' | 'comma';
  /** An IANA name, for times that state no zone. Default: UTC. */
  timezone?: string;
  /** Seconds over which requests are counted. Default: 15. */
  tick?: number;
}

export const DEFAULT_TICK = 15;

/** The file being read. Readers add to its warnings. */
export interface Source {
  file: string;
  options: TraceOptions;
  warnings: string[];
  /** What to do about an ambiguous cell, where the command has no option for it. */
  advice?: string;
}

/** One column's text, with the line that each cell came from. */
export interface Cells {
  texts: string[];
  lineOf(index: number): number;
}

export function refuse({ file }: Source, message: string, line?: number): never {
  throw new InvalidInputError([{ file, line, message }], 'bad_parameters_error');
}

export function note({ file, warnings }: Source, message: string, line?: number): void {
  warnings.push(`${file}${line === undefined ? '' : `:${line}`}: ${message}`);
}

export function columnsAsked({ options }: Source): string[] {
  return [...new Set([options.column ?? []].flat())];
}
