import { realpathSync, statSync } from 'node:fs';
import { isAbsolute, join, posix, relative, sep } from 'node:path';
import { LIMITS } from '../../model/limits.js';
import { readTextFile } from '../../readers/decode.js';
import { refuseFile } from '../../util/errors.js';

function realPath(path: string): string | undefined {
  try {
    return realpathSync(path);
  } catch {
    return undefined;
  }
}

/** The only way by which the reader reaches a file, so that no path in a blueprint leads out of its folder. */
export class Folder {
  private readonly root: string;

  /** @param ofServer Whether it is the operator's, whose files the model names by absolute path. */
  constructor(
    root: string,
    private readonly label = '',
    private readonly ofServer = false,
  ) {
    const real = realPath(root);
    if (!real) refuseFile(label || root, 'there is no such folder');
    this.root = real;
  }

  look(path: string): 'file' | 'absent' | 'outside' {
    if (/^(file:|[a-z]:[\\/])/i.test(path) || isAbsolute(path) || /^\.\.(\/|$)/.test(posix.normalize(path)))
      return 'outside';
    const real = realPath(join(this.root, path));
    if (!real) return 'absent';
    if (relative(this.root, real).split(sep)[0] === '..') return 'outside';
    return statSync(real).isFile() ? 'file' : 'absent';
  }

  /** The same for every spelling of one file, and for a link to it. */
  identity(path: string): string {
    return realpathSync(join(this.root, path));
  }

  /** As messages name it. */
  name(path: string): string {
    return posix.join(this.label, path);
  }

  /** As the model names it. */
  reference(path: string): string {
    return this.ofServer ? join(this.root, path) : posix.normalize(path);
  }

  read(path: string): string {
    const found = this.look(path);
    if (found === 'file') return readTextFile(join(this.root, path), LIMITS.documentBytes, this.name(path));
    const message = found === 'absent' ? 'there is no such file' : "it is outside the blueprint's folder";
    refuseFile(this.name(path), message);
  }
}

export interface FileRef {
  folder: Folder;
  path: string;
}
