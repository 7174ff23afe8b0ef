/** The work itself went wrong, was cancelled or timed out. Any other error means "resume it later". */
export class WorkFailed extends Error {}

/** Says why the work failed, or nothing where it did not. An interruption passes through. */
export async function failureOf(work: () => Promise<unknown>): Promise<string | undefined> {
  try {
    await work();
    return undefined;
  } catch (error) {
    if (error instanceof WorkFailed) return error.message;
    throw error;
  }
}
