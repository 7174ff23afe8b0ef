import { posix } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { LIMITS } from '../../model/limits.js';
import { refuse, validate } from '../../readers/validate.js';
import { countValues, type Located, readYaml } from '../../readers/yaml.js';
import type { Finding, Problem } from '../../util/errors.js';
import { isJsonObject, type JsonObject } from '../../util/json.js';
import { didYouMean, own, quote } from '../../util/text.js';
import { type Bindings, bound } from './bindings.js';
import { type DslFile, fileSchema, SECTIONS, type Sections } from './dsl.js';
import type { FileRef } from './folder.js';
import { isBuiltInPlugin, isStandardTypes, standardSections, versionFor, versionIn } from './standard.js';

const MOST_FILES = 500;

interface LoadedFile extends FileRef {
  input: Located;
  content: DslFile;
}

/** A blueprint with its imports merged over the standard types. */
export interface Source extends Located {
  sections: Sections;
  description: string | undefined;
  /** By section and key, as written. */
  labels: Record<'labels' | 'blueprint_labels', JsonObject>;
  main: FileRef;
  bindings: Bindings;
  /** The imports that were not read, since that would take the network. */
  skipped: Map<string, Problem>;
  fileOf(section: keyof Sections, name: string): FileRef | undefined;
}

/** A suffix for a message about an unknown node or input. A plugin holds neither, but another import may. */
export function hintFor({ skipped }: Source, name: string, known: Iterable<string>): string {
  const unread = [...skipped.keys()].find((address) => !/plugin(:|[^/]*\.yaml$)/.test(address));
  if (unread === undefined) return didYouMean(name, known);
  return `; it may be in ${quote(unread)}, which is not fetched: copy that into the blueprint's folder`;
}

class Loader {
  readonly files: LoadedFile[] = [];
  readonly skipped = new Map<string, Problem>();
  version: string | undefined;
  private readonly seen = new Set<string>();
  private characters = 0;
  private values = 0;

  constructor(
    private readonly main: FileRef,
    private readonly bindings: Bindings,
  ) {}

  load({ folder, path }: FileRef): LoadedFile {
    const text = folder.read(path);
    // An import that holds only comments adds nothing.
    const isBlank = this.files.length > 0 && !/^[ \t]*(?!---)[^#\s]/m.test(text);
    const input = readYaml(isBlank ? '{}' : text, folder.name(path), 'pyyaml');
    this.characters += text.length;
    this.values += countValues(input.value, folder.name(path));
    if (this.characters > 2 * LIMITS.documentBytes || this.values > LIMITS.yamlValues) {
      const limit = `${(2 * LIMITS.documentBytes) / 2 ** 20} MiB or ${LIMITS.yamlValues} values`;
      refuse(input, [{ path: [], message: `with this file, the blueprint passes the limit of ${limit}` }]);
    }
    const file = { folder, path, input, content: validate(fileSchema, input) };
    this.seen.add(folder.identity(path));
    this.files.push(file);
    file.content.imports.forEach((address, index) => {
      this.follow(address.trim(), index, file);
    });
    return file;
  }

  private follow(address: string, index: number, from: LoadedFile): void {
    const at = (message: string): Finding => ({ path: ['imports', index], message });
    const isRemote = /^([\w.-]+--)?((https?|ftp):\/\/|plugin:|blueprint:)/i.test(address);
    const places = isRemote ? [] : this.placesOf(address, from);
    const isBuiltIn = isStandardTypes(address) || (isRemote && isBuiltInPlugin(address));
    const found =
      places.find(({ folder, path }) => folder.look(path) === 'file') ??
      bound(this.bindings.imports, address) ??
      bound(this.bindings.imports, address.replace(/\?.*/s, ''));
    if (found) {
      if (this.seen.has(found.folder.identity(found.path))) return;
      if (this.files.length >= MOST_FILES) refuse(from.input, [at(`passes the limit of ${MOST_FILES} files`)]);
      this.load(found);
    } else if (isBuiltIn) {
      if (isStandardTypes(address)) this.version ??= versionIn(address);
    } else if (isRemote) {
      if (this.skipped.size >= MOST_FILES) refuse(from.input, [at(`passes the limit of ${MOST_FILES} files`)]);
      if (!this.skipped.has(address)) this.skipped.set(address, from.input.place(at('')));
    } else if (/^[\w.-]+--./.test(address)) {
      refuse(from.input, [at(`${quote(address)} is imported into a namespace, which is not supported`)]);
    } else {
      const isOutside = places[0]?.folder.look(places[0].path) === 'outside';
      refuse(from.input, [at(`${quote(address)} is ${isOutside ? 'outside' : 'not in'} the blueprint's folder`)]);
    }
  }

  /** Beside the importing file, and then beside the main one. */
  private placesOf(address: string, from: FileRef): FileRef[] {
    if (/^(\/|file:)/i.test(address)) return [{ folder: from.folder, path: address }];
    return [from, this.main].map(({ folder, path }) => ({ folder, path: posix.join(posix.dirname(path), address) }));
  }
}

/** A file may replace a standard definition, but not another file's. */
function merge(files: LoadedFile[], sections: Sections): Map<string, LoadedFile> {
  const origins = new Map<string, LoadedFile>();
  for (const file of files) {
    for (const section of SECTIONS) {
      const merged: Record<string, unknown> = sections[section];
      for (const [name, definition] of Object.entries(file.content[section])) {
        const earlier = origins.get(`${section}.${name}`);
        if (!earlier) {
          origins.set(`${section}.${name}`, file);
          merged[name] = definition;
        } else if (!isDeepStrictEqual(own(merged, name), definition)) {
          const { file: other, line } = earlier.input.place({ path: [section, name], message: '' });
          refuse(file.input, [{ path: [section, name], message: `is defined differently at ${other}:${line}` }]);
        }
      }
    }
  }
  return origins;
}

function labelsIn(files: LoadedFile[], section: keyof Source['labels']): JsonObject {
  const given = files.toReversed().map(({ content }) => content[section]);
  return Object.fromEntries(given.filter(isJsonObject).flatMap((labels) => Object.entries(labels)));
}

function unusedSections({ input, content }: LoadedFile): Problem[] {
  const unused = [
    ...(['resource_tags', 'deployment_settings', 'upload_resources'] as const).filter((key) => content[key]),
    ...(['labels', 'blueprint_labels'] as const).filter((key) => content[key] && !isJsonObject(content[key])),
  ];
  return unused.map((key) => input.place({ path: [key], message: 'is ignored' }));
}

export function loadSource(main: FileRef, bindings: Bindings): Source {
  const loader = new Loader(main, bindings);
  const { input, content } = loader.load(main);
  const dsl =
    content.tosca_definitions_version ??
    refuse(input, [{ path: ['tosca_definitions_version'], message: 'is required, such as cloudify_dsl_1_3' }]);
  const sections = standardSections(loader.version ?? versionFor(dsl));
  const origins = merge(loader.files, sections);
  const fileOf = (section: unknown, name: unknown): LoadedFile | undefined => origins.get(`${section}.${name}`);
  return {
    value: sections,
    sections,
    description: content.description,
    labels: { labels: labelsIn(loader.files, 'labels'), blueprint_labels: labelsIn(loader.files, 'blueprint_labels') },
    main,
    bindings,
    skipped: loader.skipped,
    warnings: loader.files.flatMap((file) => [...(file.input.warnings ?? []), ...unusedSections(file)]),
    fileOf,
    place: (finding) => (fileOf(finding.path[0], finding.path[1])?.input ?? input).place(finding),
  };
}
