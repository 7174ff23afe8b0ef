import type { Command } from 'commander';
import { LIMITS } from '../model/limits.js';
import { readTextFile } from '../readers/decode.js';
import { refuseFile } from '../util/errors.js';
import { isJsonObject, type Json, type JsonObject } from '../util/json.js';
import { own } from '../util/text.js';
import { repeated, typedValue } from './usage.js';

export const DEFAULT_MAIN_FILE = 'blueprint.yaml';
export const LOCAL_DATA_DIR = '.tidemark-local';
export const ARCHIVE_SUFFIX = /\.(?:zip|tar|tgz|tar\.gz|tar\.bz2)$/i;

export interface PackOptions {
  main?: string;
  bindings?: string;
}

export interface InputOptions {
  input?: string[];
  inputs?: string[];
}

export function withPackOptions(command: Command): Command {
  return command
    .option('--main <file>', `the main file in a blueprint's folder or archive (default: ${DEFAULT_MAIN_FILE})`)
    .option('--bindings <file>', "bindings for plugins' operations, beside the blueprint's own");
}

export function withInputOptions(command: Command): Command {
  return command
    .option('-i, --input <name=value>', "a blueprint's input, or a file of them; may be repeated", repeated)
    .option('--inputs <file>', 'a YAML file of inputs, which -i overrides; may be repeated', repeated);
}

export async function readMapping(file: string, dialect?: 'pyyaml'): Promise<JsonObject> {
  const { readYaml } = await import('../readers/yaml.js');
  const { value } = readYaml(readTextFile(file, LIMITS.documentBytes), file, dialect);
  if (isJsonObject(value)) return value;
  refuseFile(file, 'it must be a mapping of names to values');
}

/** Reads the files at once, so that a wrong name changes nothing. The blueprint's inputs then say which values are text. */
export async function readInputs({
  input = [],
  inputs = [],
}: InputOptions): Promise<(declared: Record<string, unknown>) => JsonObject> {
  const pairs = input.flatMap((text) => (text.includes('=') ? [text.split(/=(.*)/s)] : []));
  const files = await Promise.all(
    [...inputs, ...input.filter((text) => !text.includes('='))].map((file) => readMapping(file, 'pyyaml')),
  );
  return (declared) => {
    const typed = pairs.map(([name = '', text = '']): [string, Json] => {
      const definition = own(declared, name);
      return [name, isJsonObject(definition) && definition.type === 'string' ? text : typedValue(text)];
    });
    return Object.fromEntries([...files.flatMap(Object.entries), ...typed]);
  };
}
