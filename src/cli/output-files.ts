import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { messageOf, refuseFile } from '../util/errors.js';

/** Before the run, so that a slip costs neither the wait nor the trace. */
export function checkOutputs(outputs: (string | undefined)[], inputs: (string | undefined)[]): void {
  const identity = (file: string): string => {
    const stats = existsSync(file) ? statSync(file) : undefined;
    return stats ? `${stats.dev}:${stats.ino}` : resolve(file);
  };
  const used = inputs.filter((file) => file !== undefined).map(identity);
  for (const file of outputs.filter((each) => each !== undefined)) {
    const refuse = (cause: string): never => refuseFile(file, `cannot write here: ${cause}`, 'bad_parameters_error');
    if (used.includes(identity(file))) refuse('the backtest already reads or writes this file');
    used.push(identity(file));
    if (!existsSync(dirname(file))) refuse('there is no such folder');
    if (existsSync(file) && statSync(file).isDirectory()) refuse('this is a folder');
    try {
      accessSync(existsSync(file) ? file : dirname(file), constants.W_OK);
    } catch (error) {
      refuse(messageOf(error));
    }
  }
}
